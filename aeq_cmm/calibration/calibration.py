"""`calibrate`, and what it found."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from aeq_cmm.assignment.progress import QUIET, Progress
from aeq_cmm.assignment.solve import solve
from aeq_cmm.calibration import adoption
from aeq_cmm.calibration.distance_cost import DistanceCosts
from aeq_cmm.calibration.files import HEADING, NewFiles
from aeq_cmm.calibration.page import Fitted, write_page
from aeq_cmm.calibration.penalties import MAX_STEPS, DemandFit, fit_demand
from aeq_cmm.calibration.route_choice import ChoiceFit, Estimate, fit_choice
from aeq_cmm.calibration.spread import LEAST, MOST, with_spread
from aeq_cmm.calibration.targets import Targets, counted_bans, with_counted_turns
from aeq_cmm.common.arguments import number
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.notes import Note, explanation, texts, warning
from aeq_cmm.common.wording import counted, named_rows
from aeq_cmm.config.choice_settings import choose
from aeq_cmm.engine.memory import plain_memory_errors
from aeq_cmm.host.installed import refreshing_open_project
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.project.folders import ProjectLike, locate
from aeq_cmm.results.result import load_result
from aeq_cmm.runs.outputs import FinishedRun, gather_outputs, save_runs
from aeq_cmm.runs.request import Request, overridden
from aeq_cmm.runs.save_plan import SavePlan
from aeq_cmm.runs.scenario import Scenario, read_scenario
from aeq_cmm.validation.counts import Counts, match_counts

_TRIAL_GAP = 1e-4  # the relative gap of trial runs, which is far finer than any count
_CHOICE_STOPS = {
    "no gain": "The {what} is kept, as fitting it did not lower both the fitted and the held-out error.",
    "converged": "The fit of the {what} converged: those beside it fit worse.",
    "range": "The fit of the {what} stopped at {value:g}, which is the end of its range.",
}
_STOPS = {
    "converged": "The fit of the demand converged: a weaker penalty gains next to nothing.",
    "held-out error": "The fit of the demand stopped as the held-out error stopped falling.",
    "guidance": "The guidance on the matrix's change ended the fit. To go further, raise 'loosen' from {loosen:g}.",
    "iterations": (
        f"The fit of the demand stopped at its limit of {MAX_STEPS} penalties, with the held-out error still falling."
    ),
}
_logger = logging.getLogger("aeq_cmm")


@dataclass(frozen=True)
class Calibration:
    """The outcome of `calibrate`.

    Attributes:
        name: The saved result.
        config: The new assignment file.
        spread: The fitted spread, or the file's if none did better; None if that gives variances, or several spreads.
        spread_interval: Where 90% of the fits to resampled count sites lie, if the spread was fitted.
        rmse_percent: 'before', 'fitted' (the saved result's) and 'held_out'.
        penalties: Each penalty that was tried for the demand, with its fitted and held-out %RMSE, whether it
            was chosen, and the damping of the matrix's slopes, which is 1 for none.
        changes: How far each core has moved from its prior, and how far it may.
        notes: Sentences on what stopped the fit, and what limited it.
        converged: Whether the saved result met its targets.
        stopped: What stopped each fit. For 'spread' and 'distance', it is 'converged', 'range', or 'no gain' if the
            file's was kept. For 'demand', it is 'converged', 'held-out error', 'guidance' or 'iterations'.
        files: The page that was written to `output`.
        distance_cost: The fitted cost of a kilometre, in the model's unit of time. It is None if that was not fitted,
            or if the file's was kept.
        distance_cost_interval: Where 90% of the fits to resampled count sites lie, if the distance cost was fitted.

    Example:
        ```python
        calibration = aeq_cmm.calibrate("town", "counts.csv", name="fitted")
        print(calibration.spread, calibration.rmse_percent["held_out"])
        ```
    """

    name: str
    config: Path
    spread: float | None
    spread_interval: tuple[float, float] | None
    rmse_percent: dict[str, float]
    penalties: pd.DataFrame | None
    changes: pd.DataFrame | None
    notes: list[str]
    converged: bool
    stopped: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    distance_cost: float | None = None
    distance_cost_interval: tuple[float, float] | None = None
    _time_unit: str = field(default="", repr=False)

    def summary(self) -> str:
        """Return the fit and the notes as readable text."""
        before, fitted, held_out = self.rmse_percent.values()
        lines = [f"{self.name}: %RMSE {before:.1f} before, {fitted:.1f} fitted, and {held_out:.1f} on held-out counts"]
        if self.spread_interval:
            low, high = self.spread_interval
            kept = ", as it was" if self.stopped.get("spread") == "no gain" else ""
            spread = f"Spread {self.spread}{kept}" if self.spread else "Perception as it was"
            lines.append(f"{spread}; 90% interval {low} to {high}")
        if self.distance_cost_interval:
            low, high = self.distance_cost_interval
            cost = "as it was" if self.distance_cost is None else f"{self.distance_cost:g}"
            lines.append(f"Distance cost {cost}; 90% interval {low:g} to {high:g}, in {self._time_unit} a kilometre")
        if self.changes is not None:
            for core, rows in self.changes.groupby("core", sort=False):
                lines += _describe_changes(core, rows)
        return "\n  ".join([*lines, *self.notes])


def _describe_changes(core: str, rows: pd.DataFrame) -> list[str]:
    """Say how far one core has moved from its prior. The rows are in the order of `guidance.ALLOWED`."""
    values = rows.value.tolist()
    regressions = values[:6]
    relative_changes = [ratio - 1 for ratio in values[6:]]
    return [
        f"Demand of {core} against its prior, {'within' if rows.within.all() else 'OUTSIDE'} the limits:",
        "  slope (R²) of cells {:.3f} ({:.3f}), origins {:.3f} ({:.3f}), destinations {:.3f} ({:.3f})".format(
            *regressions
        ),
        "  trips {:+.1%}, mean trip length {:+.1%}, its deviation {:+.1%}".format(*relative_changes),
    ]


@plain_memory_errors()
def calibrate(
    project: ProjectLike,
    counts: pd.DataFrame | PathLike,
    fit: str | Sequence[str] = ("spread",),
    name: str = "calibrated",
    *,
    config: PathLike | None = None,
    scenario: str | None = None,
    loosen: float = 1.0,
    overwrite: bool = False,
    adopt: bool = False,
    output: PathLike | None = None,
    classes: str | Sequence[str] = (),
) -> Calibration:
    """Fit an assignment file to counts, and save a new file, its matrices and its result, all or nothing.

    Args:
        project: An open project, or its folder.
        counts: A table, its file, or the name of a link field, as for `validate`.
        fit: Any of 'spread', 'distance' and 'demand'. One spread is fitted for all classes. 'distance' is a cost for
            each kilometre, which is fitted together with the spread.
        name: The name of the result. The file is NAME.yml in the scenario's folder, and the matrix NAME_demand.
        config: The assignment file to start from, as for `run`.
        scenario: The scenario that the counts describe: by default the one in use.
        loosen: Multiplies how far the guidance lets the matrix change. Infinity lifts those limits.
        overwrite: Replace the outputs of an earlier calibration of this name.
        adopt: Then make the new file the scenario's aeq_cmm.yml, as the function `adopt` does. One that fits worse
            than the start is saved, and its adoption is refused.
        output: A folder in which to write a page of the counts before and after, and of how the matrix moved.
        classes: The classes that get the fitted distance cost: by default all. The others keep theirs.

    Returns:
        A `Calibration`.

    Example:
        ```python
        print(aeq_cmm.calibrate("town", "counts.csv", fit=["spread", "demand"], overwrite=True).summary())
        ```
    """
    if isinstance(fit, str):
        fit = [fit]
    wanted = {choose("thing to fit", choice, ["spread", "distance", "demand"]) for choice in fit}
    classes = [classes] if isinstance(classes, str) else classes
    if classes and "distance" not in wanted:
        raise InputError("Classes are named only for a distance cost. Add 'distance' to what is fitted.")
    if loosen != math.inf:
        loosen = number("loosen", loosen, above=0)
    model = read_scenario(locate(project, scenario), Request(config=config, name=name, overwrite=overwrite))
    _check(model, wanted)
    files = NewFiles(model, demand="demand" in wanted, overwrite=overwrite)
    inputs = model.inputs
    new_config = model.config
    cores = [core for class_inputs in inputs.classes for core in class_inputs.user_class.cores]
    countable = list(dict.fromkeys([*inputs.names, *cores]))
    links = by_direction(model.network.links)
    matched = match_counts(counts, project, model.name, links, countable)
    inputs = with_counted_turns(inputs, matched)
    if len(matched.turns):  # so that the result can be validated against the same counts
        assignment = new_config.assignment.model_copy(update={"save_turns": True})
        new_config = new_config.model_copy(update={"assignment": assignment})
    targets = Targets(matched, inputs)
    costs = DistanceCosts(model, matched, classes) if "distance" in wanted else None
    trial = replace(model.settings, rgap=max(model.settings.rgap, _TRIAL_GAP), progress=Progress(QUIET))
    _logger.info("Solving the model as it stands, to set it against %s", counted(len(targets.count), "count"))
    prior = solve(inputs, trial)
    choice: ChoiceFit | None = None
    demand: DemandFit | None = None
    modelled_before = targets.modelled(prior.solver_vehicles)
    errors = dict.fromkeys(("before", "fitted", "held_out"), targets.error(modelled_before))
    if "spread" in wanted or costs:
        del prior
        choice = fit_choice(inputs, trial, targets, errors["before"], spread="spread" in wanted, costs=costs)
    spread, distance = (choice.spread, choice.distance_cost) if choice else (None, None)
    is_choice_new = choice is not None and choice.improves
    if choice and is_choice_new:
        errors["held_out"] = choice.held_out
        if costs and distance:
            inputs = costs.inputs(distance.value)
            new_config = costs.config(new_config, distance.value)
        if spread:
            inputs = with_spread(inputs, spread.value)
            new_config = overridden(new_config, Request(spread=spread.value))
    if "demand" in wanted:
        demand = fit_demand(solve(inputs, trial) if choice else prior, targets, loosen)
        fitted_classes = [
            replace(class_inputs, user_class=replace(class_inputs.user_class, demand=trips))
            for class_inputs, trips in zip(inputs.classes, demand.demand, strict=True)
        ]
        inputs = replace(inputs, classes=fitted_classes)
        errors["held_out"] = demand.held_out if demand.moved else max(demand.held_out, errors["held_out"])

    solution = solve(inputs, model.settings)
    new_config = files.config(new_config)
    errors["fitted"] = targets.error(targets.modelled(solution.solver_vehicles))
    if not is_choice_new and not (demand and demand.moved):
        errors["before"] = errors["fitted"]  # It is the same model, which was now solved more finely.
        modelled_before = targets.modelled(solution.solver_vehicles)
    notes = [*_count_notes(matched, inputs), *_choice_notes(spread, distance), *_fit_notes(demand, errors, loosen)]
    spreads = {user_class.perception["spread"] for user_class in solution.record.classes.values()}
    outcomes = {"spread": spread, "distance": distance, "demand": demand}
    calibration = Calibration(
        name=name,
        config=files.path,
        spread=spreads.pop() if len(spreads) == 1 else None,
        spread_interval=spread.interval if spread else None,
        rmse_percent=errors,
        penalties=demand.trials if demand else None,
        changes=demand.changes if demand else None,
        notes=texts(notes),
        converged=solution.converged,
        stopped={key: outcome.stopped for key, outcome in outcomes.items() if outcome},
        distance_cost=distance.value if distance and is_choice_new else None,
        distance_cost_interval=distance.interval if distance else None,
        _time_unit=new_config.assignment.time_unit or "units of time",
    )
    solution.record.calibration = {"fit": sorted(wanted), "counts": len(targets.count), "%RMSE": errors}
    source = f"{HEADING} {model.files.config_path.name}, for the scenario '{model.name}'."
    outputs = gather_outputs(model.home, solution, SavePlan(new_config))
    files.add_to(outputs, new_config, inputs, f"{source}\n{calibration.summary()}")
    with refreshing_open_project(project):
        save_runs([FinishedRun(model.home, new_config, outputs)], overwrite=overwrite)
    if output is not None:
        result = load_result(project, f"{model.name}:{name}")
        fitted = Fitted(
            result,
            matched,
            modelled_before,
            errors,
            calibration.spread,
            calibration.spread_interval,
            notes,
            distance if is_choice_new else None,
            new_config.assignment.time_unit,
        )
        calibration.files.append(write_page(Path(output), fitted, model.inputs, demand))
    if adopt and errors["fitted"] > errors["before"]:
        raise InputError(f"The calibration is saved, but it was not adopted.\n{calibration.summary()}")
    if adopt:
        adoption.adopt(project, name, scenario=model.home.name)
    return calibration


def _check(model: Scenario, wanted: set[str]) -> None:
    if not wanted:
        raise InputError("There is nothing to fit. Choose from 'spread', 'distance' and 'demand'.")
    if not model.config.abilities.sensitivities:
        raise InputError(
            f"The stock algorithm '{model.settings.algorithm}' has no spread and no gradients. Choose one of ours in "
            f"{model.files.config_path.name}, such as 'cmm-sue'."
        )
    if "spread" in wanted and model.settings.algorithm not in {"cmm-sue", "mnp-sue"}:
        for class_inputs in model.inputs.classes:
            if class_inputs.user_class.perception.scale:
                name = class_inputs.user_class.name
                raise InputError(f"Class '{name}' has a 'scale', so the spread has no effect. Remove the scale.")


def _count_notes(counts: Counts, inputs: Inputs) -> list[Note]:
    notes = []
    if len(counts.left_out):
        text = f"Left out {counted(len(counts.left_out), 'count')}, as the warnings say."
        notes.append(warning("left_out", text))
    if len(rows := counted_bans(counts, inputs)):
        text = (
            f"The model bans the counted turn in {named_rows(rows)}, so no fit can put traffic there. "
            "Lift the ban, or take the count out."
        )
        notes.append(warning("counted_ban", text))
    return notes


def _choice_notes(spread: Estimate | None, distance: Estimate | None) -> list[Note]:
    notes = []
    for what, estimate in (("spread", spread), ("distance cost", distance)):
        if estimate:
            text = _CHOICE_STOPS[estimate.stopped].format(what=what, value=estimate.value)
            notes.append(explanation("stop", text, about=what))
    if spread and (spread.interval[0] <= LEAST or spread.interval[1] >= MOST):
        text = (
            f"The counts do not bound the spread within {LEAST:g} to {MOST:g}. It may be making up for faults in the "
            "network or the demand."
        )
        notes.append(warning("unbounded", text))
    return notes


def _fit_notes(demand: DemandFit | None, errors: dict[str, float], loosen: float) -> list[Note]:
    notes = []
    if demand and not demand.moved:
        allowed = " that the limits allow" if demand.stopped == "guidance" else ""
        text = f"No change to the demand{allowed} did better on held-out counts, so the new matrix equals the prior."
        notes.append(explanation("unmoved", text))
    if demand:
        notes.append(explanation("stop", _STOPS[demand.stopped].format(loosen=loosen), about="demand"))
    if errors["fitted"] > errors["before"]:
        text = (
            "The saved result fits worse than the model that you began with, so do not adopt it. Its run found routes "
            "of its own, and they moved the flows by more than the fit had gained."
        )
        notes.append(warning("worse", text))
    return notes
