from .analysis.comparison import Comparison as Comparison
from .analysis.comparison import compare as compare
from .analysis.result import Result as Result
from .analysis.result import load_result as load_result
from .choice.single import cmm_choice as cmm_choice
from .choice.single import probit_choice as probit_choice
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .errors import SaveError as SaveError
from .host.assignment import StochasticAssignment as StochasticAssignment
from .host.registration import register as register
from .importers.gmns.project import import_gmns as import_gmns
from .importers.install import install as install
from .importers.templates import new_project as new_project
from .importers.tntp import import_tntp as import_tntp
from .paper.page import reproduce_paper as reproduce_paper
from .studies.runs import demo as demo
from .studies.runs import run as run
from .studies.scenarios import run_scenarios as run_scenarios
from .views.figures import plot_convergence as plot_convergence
from .views.figures import plot_flows as plot_flows
from .views.figures import plot_map as plot_map
from .views.geopackage import write_geopackage as write_geopackage
from .views.plugin import pack_qgis_plugin as pack_qgis_plugin
from .views.report import write_report as write_report

__version__: str
