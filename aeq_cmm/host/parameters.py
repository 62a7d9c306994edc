"""What a project's parameters.yml says of assignments."""

import os
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from aequilibrae.parameters import Parameters

from aeq_cmm.common.errors import InputError, warn
from aeq_cmm.inputs.link_functions import FunctionLibrary
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.parameters import parsed

DEFAULT_PARAMETERS = Path(Parameters.file_default)


class Limits(NamedTuple):
    """What a run takes where its assignment file is silent."""

    rgap: float
    max_iterations: int
    cores: int


def project_limits(folder: Path) -> Limits:
    """Read the limits of the scenario in a folder. One without the file has AequilibraE's own.

    As in AequilibraE 2, the environment variable AEQ_CPUS goes over the file's number of cores.
    """
    path = folder / "parameters.yml"
    content = (path if path.is_file() else DEFAULT_PARAMETERS).read_bytes()
    try:
        parameters = parsed(content.decode(errors="replace"))  # its text may be in any code page
        equilibrium = parameters["assignment"]["equilibrium"]
        cores = parameters["system"].get("cpus", 0)
        limits = Limits(float(equilibrium["rgap"]), int(equilibrium["maximum_iterations"]), int(cores))
    except (yaml.YAMLError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} needs numbers for assignment › equilibrium › rgap and maximum_iterations, "
            f"and for system › cpus ({type(error).__name__}: {error})."
        ) from error
    stated = os.environ.get("AEQ_CPUS", str(limits.cores))
    try:
        return limits._replace(cores=int(stated))
    except ValueError:
        warn(f"AEQ_CPUS is '{stated}', which is no whole number. As in AequilibraE, all cores are used.")
        return limits._replace(cores=0)


def project_functions(home: ScenarioFolder) -> FunctionLibrary:
    """Read `vdfs:` from the project's parameters.yml, and from a scenario's own, whose functions come first."""
    functions: dict[str, Any] = {}
    for path in dict.fromkeys(folder / "parameters.yml" for folder in (home.root, home.path)):
        stated = _functions_in(path) if path.is_file() else {}
        functions |= stated
    return FunctionLibrary(functions)


def _functions_in(path: Path) -> dict[str, Any]:
    try:
        return deepcopy(dict(parsed(path.read_bytes().decode()).get("vdfs") or {}))
    except (yaml.YAMLError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} must list delay functions by name under 'vdfs' ({error}).") from error


def usable_cores(cores: int) -> int:
    """Return how many cores a number means here: 0 is all, and a negative number leaves some free."""
    if not isinstance(cores, int):
        raise InputError(f"The number of cores must be a whole number, not {cores!r}.")
    present = _cores_present()
    return min(cores, present) if cores > 0 else max(1, present + cores)


def _cores_present() -> int:
    """Count the cores as AequilibraE 2 does through OpenMP: those that this process may use, or OMP_NUM_THREADS."""
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if stated.isdecimal() and int(stated):
        return int(stated)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
