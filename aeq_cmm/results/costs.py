"""Reading what trips cost from skims: those of a solution, or the best that two saved results both have."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.record import ClassRecord
from aeq_cmm.assignment.snapshot import COST_TO
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.config.abilities import abilities_of
from aeq_cmm.inputs.classes import CHARGES_SKIM
from aeq_cmm.inputs.links import Links
from aeq_cmm.results.benefit import Costs
from aeq_cmm.results.companions import Cores, matched_cores
from aeq_cmm.results.result import Result, inside

_EXPECTED, _GENERALISED, _TIME = "expected perceived cost", "generalised cost", "travel time"
_FINAL, _BLENDED = "_final", "_blended"
_MEASURES = {  # The measures of cost, the best first, each with the usual names of its skims.
    _EXPECTED: ["expected_cost"],
    _GENERALISED: ["generalised_cost"],
    _TIME: ["congested_time", "__congested_time__"],
}


class NoBenefitError(Exception):
    """Two results have no costs that can be compared. The message says why, to follow the word 'because'."""


class ComparableCosts(NamedTuple):
    """Each class's costs in two results, by its name."""

    before: dict[str, Costs]
    after: dict[str, Costs]
    measure: str  # in words
    unskimmed: str | None  # a field of fixed costs that the measure leaves out
    is_rough: bool  # see `_ClassSkims.is_rough`


class _Class(NamedTuple):
    """What must be known of a class to read its skims."""

    name: str
    record: ClassRecord
    algorithm: str | None
    has_fixed_costs: bool  # False only if they are known to be nothing on every link
    charged_fields: list[str]


class _ClassSkims:
    """One class's skims in one run."""

    def __init__(self, user_class: _Class, cores: Cores, kinds: list[str], time_field: str | None) -> None:
        self.name, self.record, self.cores = user_class.name, user_class.record, cores
        self.paid_fields = list(self.record.fixed_costs.terms) if user_class.has_fixed_costs else []
        self._charged = [field for field in user_class.charged_fields if field in self.paid_fields]
        self._kinds = kinds
        self._algorithm = user_class.algorithm
        self._is_stock = not abilities_of(user_class.algorithm).stochastic
        # A class of AequilibraE 2 may route on a field other than the time.
        own_field = (self.record.cost_field or "").casefold()
        self.cost_field = own_field if time_field and own_field != time_field.casefold() else ""
        if self._is_stock:  # Its kinds follow different routes, so one kind's time cannot be added to the other's toll.
            self._kinds = [max(kinds, key=lambda kind: self._completeness(kind, time_field))]
        run_fields = {_EXPECTED: None, _GENERALISED: self.cost_field, _TIME: time_field}
        found = {measure: self.core_of(*usual, run_fields[measure]) for measure, usual in _MEASURES.items()}
        self.measures = {measure: core for measure, core in found.items() if core}  # the core of each that it has

    def _completeness(self, kind: str, time_field: str | None) -> tuple[bool, bool]:
        """Say whether a kind of skim has the class's time or cost, and whether it has all its fixed costs."""
        has_time = self.core_of(self.cost_field, *_MEASURES[_TIME], time_field, kind=kind) is not None
        return has_time, all(self.core_of(field, kind=kind) for field in self.paid_fields)

    @property
    def is_rough(self) -> bool:
        """Whether its times are a stock run's blended ones, which average over iterations far from equilibrium."""
        return self._is_stock and self._kinds == [_BLENDED] and self._algorithm != "all-or-nothing"

    def core_of(self, *fields: str | None, kind: str | None = None) -> str | None:
        """Name the core that skims the first of these fields to have one, of its usual kinds or of the given one."""
        kinds = [kind] if kind else self._kinds
        wanted = product((field.casefold() for field in fields if field), kinds, self.cores)
        return next((core for field, kind, core in wanted if core.casefold() == field + kind), None)

    @property
    def unskimmed(self) -> list[str]:
        """Those of `paid_fields` that have no skim."""
        return [field for field in self.paid_fields if not self.core_of(field)]

    def costs(self, measure: str, *, with_fixed_costs: bool) -> Costs:
        """Return its costs by a measure. `with_fixed_costs` adds the skims of their fields to a measure of time."""
        total = self.cores[self.measures[measure]]
        time, generalised = (self.cores.get(self.measures.get(key, "")) for key in (_TIME, _GENERALISED))
        if measure == _TIME:
            total = generalised = total + self._fixed_cost(self.paid_fields) if with_fixed_costs else total
        elif generalised is None and not self.paid_fields and not self.cost_field:
            generalised = time
        if self._is_stock and (self.cost_field or (with_fixed_costs and self.paid_fields)):
            return self._at_stock_equilibrium(total)
        if time is None or generalised is None:
            return Costs(self.cores["trips"], total, time, None, None)
        return Costs(self.cores["trips"], total, time, generalised, self._charges(generalised - time))

    def _at_stock_equilibrium(self, total: pd.DataFrame) -> Costs:
        """Split a cost that all used routes share. Only blended skims tell what is paid on the mean route."""
        if self.cost_field or not all(self.core_of(field, kind=_BLENDED) for field in self.paid_fields):
            return Costs(self.cores["trips"], total, None, None, None)
        fixed_cost, charges = (self._fixed_cost(fields, _BLENDED) for fields in (self.paid_fields, self._charged))
        return Costs(self.cores["trips"], total, total - fixed_cost, total, total * 0.0 + charges)

    def _charges(self, fixed_cost: pd.DataFrame) -> pd.DataFrame | None:
        """Return the part of its fixed costs that it pays as charges, or None if no skim tells."""
        charged = self._charged
        if not charged:
            return fixed_cost * 0.0
        if charged == self.paid_fields and not self.cost_field:
            return fixed_cost
        if core := self.core_of(CHARGES_SKIM):
            return self.cores[core]
        return None if set(charged) & set(self.unskimmed) else fixed_cost * 0.0 + self._fixed_cost(charged)

    def _fixed_cost(self, fields: list[str], kind: str | None = None) -> pd.DataFrame | float:
        """Add up the skims of some fields, in units of time."""
        multipliers = self.record.fixed_costs.terms
        money = sum(multipliers[field] * self.cores[self.core_of(field, kind=kind) or ""] for field in fields)
        return money / self.record.value_of_time


def solved_costs(solution: Solution) -> dict[str, Costs]:
    """Return each class's expected perceived costs, by its name, from the skims that it would save."""
    inputs, zones = solution.inputs, solution.zone_id
    costs = {}
    for index, name in enumerate(solution.cores):
        skims = solution.skims(index).blended
        matrices = {"trips": solution.trips(index)} | {core + _BLENDED: skims.core(core) for core in skims.names}
        cores = {core: pd.DataFrame(matrix, zones, zones) for core, matrix in matrices.items()}
        user_class = _Class(
            name,
            solution.record.classes[name],
            solution.settings.algorithm,
            bool(inputs.classes[index].fixed_cost.any()),
            inputs.charged_fields(index),
        )
        class_skims = _ClassSkims(user_class, cores, [_BLENDED], inputs.supply.time_field)
        costs[name] = class_skims.costs(_EXPECTED, with_fixed_costs=True)
    return costs


def saved_costs(result: Result) -> dict[str, Costs]:
    """Return each class's costs in one result, by its name."""
    return comparable_costs(result, result, same_perception=True).before


def comparable_costs(a: Result, b: Result, *, same_perception: bool) -> ComparableCosts:
    """Return the costs by the best measure that both results have, or raise `NoBenefitError`.

    Expected perceived costs are comparable only under one model and variance, which `same_perception` asserts.
    """
    names = list(inside(a).record.classes)
    if not names or set(names) != set(inside(b).record.classes):
        raise NoBenefitError("the two results have different classes.")
    if a.time_unit and b.time_unit and a.time_unit != b.time_unit:
        raise NoBenefitError(f"times are in {a.time_unit} and in {b.time_unit}.")
    cores = list(zip(*(matched_cores(a, b, name) for name in names), strict=True))  # [result][class]
    kinds = _skim_kinds(cores, [abilities_of(inside(result).record.algorithm).stochastic for result in (a, b)])
    time_fields = [_time_field(a, cores[0]), _time_field(b, cores[1])]
    before, after = (
        [
            _ClassSkims(_saved_class(result, name), own, kinds[side], time_fields[side])
            for name, own in zip(names, cores[side], strict=True)
        ]
        for side, result in enumerate((a, b))
    )
    both = before + after
    candidates = [_EXPECTED, _GENERALISED, _TIME] if same_perception else [_GENERALISED, _TIME]
    measure = next((name for name in candidates if all(name in skims.measures for skims in both)), None)

    _check_cost_fields(before, after, measure)
    if measure is None and None in time_fields and all(skims.cores for skims in both):
        raise NoBenefitError(f"none of the skims of {(a, b)[time_fields.index(None)].name} fits its saved times.")
    if measure is None or not all("trips" in skims.cores for skims in both):
        raise NoBenefitError("that needs skims of time or cost saved with both results.")

    words, unskimmed = measure, None
    if measure == _TIME:
        unskimmed = _unskimmed_field(a, b, both)
        words += f" (skims {' and '.join(dict.fromkeys(skims.measures[_TIME] for skims in both))})"
        if not unskimmed and any(skims.paid_fields for skims in both):
            words += " and fixed costs"
    costs_a, costs_b = (
        {skims.name: skims.costs(measure, with_fixed_costs=not unskimmed) for skims in side} for side in (before, after)
    )
    return ComparableCosts(costs_a, costs_b, words, unskimmed, any(skims.is_rough for skims in both))


def _saved_class(result: Result, name: str) -> _Class:
    record = inside(result).record
    fixed_cost = inside(result).inputs.get(COST_TO + name)
    has_fixed_costs = fixed_cost is None or bool(fixed_cost.any())
    return _Class(name, record.classes[name], record.algorithm, has_fixed_costs, inside(result).charged_fields(name))


def _check_cost_fields(before: list[_ClassSkims], after: list[_ClassSkims], measure: str | None) -> None:
    """Raise `NoBenefitError` if the fields that the classes route on rule out a benefit."""
    for old, new in zip(before, after, strict=True):
        if old.cost_field != new.cost_field:
            costs = " and on ".join(f"'{skims.cost_field}'" if skims.cost_field else "time" for skims in (old, new))
            raise NoBenefitError(f"class '{old.name}' routes on {costs}.")
        if old.cost_field and measure == _TIME:
            raise NoBenefitError(f"the cost '{old.cost_field}' has no skim. Skim it in both.")


def _unskimmed_field(a: Result, b: Result, both: list[_ClassSkims]) -> str | None:
    """Name a field of fixed costs that has no skim. It can be left out only if the two results have the same costs."""
    field = next((field for skims in both for field in skims.unskimmed), None)
    if field is None:
        return None
    fixed_a, fixed_b = (np.nansum(inside(result).inputs.filter(like=COST_TO).to_numpy(float)) for result in (a, b))
    if not np.isclose(fixed_a, fixed_b):
        raise NoBenefitError(f"'{field}' differs and has no skim. Skim it in both.")
    return field


def _skim_kinds(cores: list[tuple[Cores, ...]], stochastic: list[bool]) -> list[list[str]]:
    """Return the kinds of skim that each result may use, the best first.

    Two stochastic results must use the same kind, since the mean route costs more than the cheapest. At a stock
    equilibrium those cost the same, and only the final skims are at equilibrium.
    """
    if not all(stochastic):
        return [[_BLENDED, _FINAL] if is_stochastic else [_FINAL, _BLENDED] for is_stochastic in stochastic]
    blended = all(any(core.endswith(_BLENDED) for core in class_cores) for side in cores for class_cores in side)
    return [[_BLENDED if blended else _FINAL]] * 2


def _time_field(result: Result, classes: tuple[Cores, ...]) -> str | None:
    """Return the time field that the run recorded, or else a skimmed field that holds the run's free-flow times.

    Only the time field's skim is congested. So if several fields hold those times, or none does, the time field is the
    one whose skim × trips adds up to the vehicle-time.
    """
    if recorded := inside(result).record.time_field:
        return str(recorded)
    errors: dict[str, float] = {}
    for core in sorted(set.intersection(*map(set, classes)) - {"trips"}):
        products = [(class_cores[core] * class_cores.get("trips", 0.0)).to_numpy() for class_cores in classes]
        error = abs(sum(values[np.isfinite(values)].sum() for values in products) - result.totals["vehicle_time"])
        field = core.rpartition("_")[0]
        errors[field] = min(error, errors.get(field, np.inf))
    links = Links.of_network(inside(result).saved.fields(), np.empty(0, np.int64))
    fitting = [field for field in errors if _field_equals(links, field, result.links.free_flow_time.to_numpy())]
    if not fitting:
        fitting = [field for field, error in errors.items() if error <= 1e-3 * result.totals["vehicle_time"]]
    return min(fitting, key=errors.__getitem__, default=None)


def _field_equals(links: Links, field: str, times: Floats) -> bool:
    try:
        return bool((times > 0).any() and np.allclose(links.field(field, "skimming")[times > 0], times[times > 0]))
    except InputError:
        return False
