"""Compiling each choice model in another process, while this one compiles the search for routes.

Numba compiles one kernel at a time in a process. The processes meet only in the cache on disk, so if another is late
or fails, this one compiles those kernels itself.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from aeq_cmm.engine.blocks.response import arc_loss, new_panel, route_loss
from aeq_cmm.engine.choice.state import ChoiceModel, copy_solved, new_choices
from aeq_cmm.engine.kernels import awaits_compiling
from aeq_cmm.engine.routes.overlap import measure_overlap
from aeq_cmm.engine.routes.sets import RouteSets

_started: set[type] = set()


def precompile(models: Iterable[ChoiceModel]) -> None:
    """Start to compile those of some models that the cache lacks, if there is a core to spare."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # inside QGIS, it is QGIS
    for model in models:
        kind = type(model)
        if is_python and (os.cpu_count() or 1) > 1 and kind not in _started and awaits_compiling(kind.__module__):
            _start_process(model)
        _started.add(kind)


def _start_process(model: ChoiceModel) -> None:
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, pickle.dumps(model).hex()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), *sys.path]))},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        atexit.register(process.wait)
        atexit.register(process.kill)  # which runs first


def exercise(model: ChoiceModel) -> None:
    """Choose between two routes of one arc each, with arrays of the types that a real run has."""
    first, arc, following = (np.array(steps, np.int32) for steps in ([1, 2], [0, 0, 1], [0, 0, 0]))
    sets = RouteSets(np.array([0, 2], np.int64), first, arc, following)
    pair, by_pair, by_route = np.zeros(1, np.int64), np.ones(1), np.ones(2)
    choices = new_choices(model, sets.start, pair)
    model.prepare(choices, pair, measure_overlap(sets, pair, by_route, 1e-4, 0.01))
    model.solve(choices, by_route, by_pair)
    panel = new_panel(sets, by_pair, 0.0)
    arc_loss(panel, choices, by_pair, by_pair, by_route)
    route_loss(panel, choices, by_pair, by_pair, by_route, np.empty(2))
    copy_solved(choices, choices, pair)


if __name__ == "__main__":
    exercise(pickle.loads(bytes.fromhex(sys.argv[1])))  # noqa: S301 - from `_start_process`
