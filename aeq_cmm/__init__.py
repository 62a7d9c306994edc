"""Stochastic user equilibrium for AequilibraE.

Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aeq_cmm.errors import ConvergenceWarning, InputError, SaveError
from aeq_cmm.spatialite import allow_extensions as _allow_extensions

if TYPE_CHECKING:
    from aeq_cmm.analysis.comparison import Comparison, compare, run_scenarios
    from aeq_cmm.analysis.result import Result, load_result
    from aeq_cmm.choice.single import cmm_choice, probit_choice
    from aeq_cmm.host.assignment import StochasticAssignment
    from aeq_cmm.host.install import install
    from aeq_cmm.host.registration import register
    from aeq_cmm.host.runs import run
    from aeq_cmm.host.templates import demo, new_project
    from aeq_cmm.host.tntp_import import import_tntp
    from aeq_cmm.views.figures import plot_convergence, plot_flows, plot_map
    from aeq_cmm.views.geopackage import write_geopackage
    from aeq_cmm.views.paper_page import reproduce_paper
    from aeq_cmm.views.plugin import pack_qgis_plugin
    from aeq_cmm.views.report import write_report

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "InputError",
    "Result",
    "SaveError",
    "StochasticAssignment",
    "cmm_choice",
    "compare",
    "demo",
    "import_tntp",
    "install",
    "load_result",
    "new_project",
    "pack_qgis_plugin",
    "plot_convergence",
    "plot_flows",
    "plot_map",
    "probit_choice",
    "register",
    "reproduce_paper",
    "run",
    "run_scenarios",
    "write_geopackage",
    "write_report",
]

_HOMES = {
    "Comparison": "analysis.comparison",
    "Result": "analysis.result",
    "StochasticAssignment": "host.assignment",
    "cmm_choice": "choice.single",
    "compare": "analysis.comparison",
    "demo": "host.templates",
    "import_tntp": "host.tntp_import",
    "install": "host.install",
    "load_result": "analysis.result",
    "new_project": "host.templates",
    "pack_qgis_plugin": "views.plugin",
    "plot_convergence": "views.figures",
    "plot_flows": "views.figures",
    "plot_map": "views.figures",
    "probit_choice": "choice.single",
    "register": "host.registration",
    "reproduce_paper": "views.paper_page",
    "run": "host.runs",
    "run_scenarios": "analysis.comparison",
    "write_geopackage": "views.geopackage",
    "write_report": "views.report",
}

_allow_extensions()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'aeq_cmm' has no attribute '{name}'")
    return getattr(import_module(f"aeq_cmm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
