"""The assignment that a script would have set up for inputs that came from files."""

from aequilibrae import Project

from aeq_cmm.assignment.description import unreachable_trips
from aeq_cmm.assignment.run import Run
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import check_reachability
from aeq_cmm.common.errors import InputError
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.host.aeq1 import graphs
from aeq_cmm.host.aeq1.assignment import StochasticAssignment
from aeq_cmm.host.aeq1.inputs import NO_TURNS, fill_stock_arrays
from aeq_cmm.host.aeq1.results import SolverView
from aeq_cmm.host.aeq1.stock import StockRun
from aeq_cmm.host.progress import HostProgress
from aeq_cmm.host.stock_checks import refuse_our_skims
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.link_functions import LinkFunctions
from aeq_cmm.inputs.supply import Supply, as_user_function
from aeq_cmm.project.folders import ScenarioFolder


def assignment_for(
    inputs: Inputs, settings: Settings, project: Project | None = None, home: ScenarioFolder | None = None
) -> StochasticAssignment:
    """Set up an assignment with these inputs and settings, without executing it."""
    assignment = StochasticAssignment(project)
    supply = inputs.supply
    assignment.project = project  # the parent takes any project that is active
    assignment.set_classes([graphs.traffic_class(class_inputs.user_class) for class_inputs in inputs.classes])
    assignment.max_iter, assignment.rgap_target = settings.max_iter, settings.rgap
    assignment.allow_unreachable = settings.allow_unreachable
    assignment.set_algorithm(settings.algorithm)
    assignment.set_capacity_field(str(supply.capacity_field))
    assignment.set_time_field(str(supply.time_field))
    _set_functions(assignment, inputs)
    assignment.set_cores(settings.cores)
    options = assignment._options
    options.home = home
    options.solver, options.cluster = settings.solver, settings.cluster
    options.turns = inputs.classes[0].user_class.turns
    for table in supply.preloads:
        assignment.add_preload(table)
    return assignment


def _set_functions(assignment: StochasticAssignment, inputs: Inputs) -> None:
    """Give an assignment the delay functions, in the stock form if all links have the same one of the five."""
    supply = inputs.supply
    if not isinstance(supply.function, LinkFunctions):
        assignment.set_vdf(str(supply.function))
        assignment.set_vdf_parameters(dict(supply.parameters or {}))
        return
    form = _stock_form(supply)
    if form is None:
        assignment._options.link_functions = as_user_function(inputs.delay)
        assignment.set_vdf_parameters({})
        return
    on_a_used_link = inputs.delay.parameter[inputs.used.argmax()]
    assignment.set_vdf(form)
    assignment.set_vdf_parameters(dict(zip(FUNCTIONS[form][1], on_a_used_link.tolist(), strict=False)))
    for array, values in zip(assignment.vdf_parameters, inputs.delay.parameter.T, strict=False):
        array[inputs.used] = values[inputs.used]


def fill_from_solution(assignment: StochasticAssignment, solution: Solution) -> None:
    """Leave an assignment as if its `execute` had found this solution of its inputs."""
    progress = solution.settings.progress
    if isinstance(progress, HostProgress):
        assignment.assignment = SolverView(assignment, progress)
    fill_stock_arrays(assignment, assignment._options)
    assignment._show(solution)


def run_stock(assignment: StochasticAssignment, inputs: Inputs, settings: Settings) -> Run:
    """Execute a stock algorithm, after accounting for the trips that it would drop in silence."""
    refuse_for_stock(inputs, settings)
    unassigned = unreachable_trips(check_reachability(inputs, settings))
    assignment._latest.run = StockRun(assignment, assignment._options, unassigned, log=True, inputs=inputs)
    return assignment._latest.run


def refuse_for_stock(inputs: Inputs, settings: Settings) -> None:
    """Refuse the inputs that only our algorithms can take."""
    refuse_our_skims(inputs)
    if any(class_inputs.graph.split for class_inputs in inputs.classes):
        raise InputError(NO_TURNS.format(settings.algorithm))
    if _stock_form(inputs.supply) is None:
        raise InputError(
            f"In AequilibraE 1.7, the stock algorithm '{settings.algorithm}' needs the same one of the five delay "
            f"functions on all links, which 'vdf: {inputs.supply.function_name}' does not give. Use one of ours, such "
            "as 'cmm-sue', or AequilibraE 2."
        )


def _stock_form(supply: Supply) -> str | None:
    """Return the name of the one stock delay function that all links have, or None if there is no such function."""
    if not isinstance(supply.function, LinkFunctions):
        return str(supply.function)
    form, *other_forms = {function.text for function, _ in supply.function.uses} or {"BPR"}
    return None if other_forms or form not in FUNCTIONS else form
