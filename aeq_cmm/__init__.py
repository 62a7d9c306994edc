"""Stochastic user equilibrium for AequilibraE.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aeq_cmm.errors import ConvergenceWarning, InputError, SaveError
from aeq_cmm.spatialite import allow_extensions as _allow_extensions

if TYPE_CHECKING:
    from aeq_cmm.choice.single import cmm_choice, probit_choice
    from aeq_cmm.host.assignment import StochasticAssignment
    from aeq_cmm.host.registration import register
    from aeq_cmm.host.runs import run
    from aeq_cmm.host.templates import demo, new_project

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "InputError",
    "SaveError",
    "StochasticAssignment",
    "cmm_choice",
    "demo",
    "new_project",
    "probit_choice",
    "register",
    "run",
]

_HOMES = {
    "StochasticAssignment": "host.assignment",
    "cmm_choice": "choice.single",
    "demo": "host.templates",
    "new_project": "host.templates",
    "probit_choice": "choice.single",
    "register": "host.registration",
    "run": "host.runs",
}

_allow_extensions()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'aeq_cmm' has no attribute '{name}'")
    return getattr(import_module(f"aeq_cmm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
