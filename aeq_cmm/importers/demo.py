"""The demo: a template, run under two models."""

from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.engine.choice.models import MODELS, ModelOptions
from aeq_cmm.engine.precompiling import precompile
from aeq_cmm.host.installed import StochasticAssignment
from aeq_cmm.importers.templates import new_project
from aeq_cmm.project.folders import DATABASE
from aeq_cmm.tasks.run import run

_DEMO_MARK = ".aeq_cmm_demo"


def demo(folder: PathLike) -> dict[str, StochasticAssignment]:
    """Make the Sioux Falls project, and run and save CMM-SUE and MNP-SUE.

    Args:
        folder: Where to make it. In the folder of an earlier demo, it replaces that demo's results. It touches no other
            project.

    Returns:
        The two finished assignments, by result name.

    Example:
        ```python
        print(aeq_cmm.demo("demo")["cmm_sue"].summary())
        ```
    """
    algorithms = {"cmm_sue": "cmm-sue", "mnp_sue": "mnp-sue"}
    precompile(MODELS[algorithm](ModelOptions()) for algorithm in algorithms.values())
    mark = Path(folder, _DEMO_MARK)
    if not mark.exists():
        if Path(folder, DATABASE).exists():
            raise InputError(f"{folder} holds a project that is not the demo's. Choose a new folder.")
        new_project(folder)
        mark.touch()
    return {name: run(folder, algorithm=algorithm, name=name, overwrite=True) for name, algorithm in algorithms.items()}
