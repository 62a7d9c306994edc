"""User benefit by the rule of a half: ½ Σ (trips in A + trips in B) × (cost in A - cost in B)."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.project.outputs import BASE_COST
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError, amount
from aeq_cmm.studies.analysis.result import Result, charges_of, inputs_of, record_of, saved_result

_MEASURES = {  # The measures of cost, the best first, each with the usual names of its skims.
    "expected perceived cost": ["expected_cost"],
    "generalised cost": ["generalised_cost"],
    "travel time": ["congested_time", "__congested_time__"],
}
_TIME_AND_FIXED_COSTS = "travel time and fixed costs"
_Skims = list[list[dict[str, pd.DataFrame]]]  # [result][class] matrices by core name, or by measure


class Benefit(NamedTuple):
    """The user benefit in vehicles × units of time. It is positive when travellers are better off in B."""

    value: float | None
    note: str
    classes: Mapping[str, float] = {}  # the benefit of each class
    zones: pd.DataFrame | None = None  # by origin, the columns of `Comparison.zones`


def user_benefit(a: Result, b: Result, *, same_perception: bool) -> Benefit:
    """Compute the benefit from the best cost skim that both results have, or say why there is none.

    Expected perceived costs are comparable only under one model and variance, which `same_perception` asserts.
    """
    classes = list(record_of(a).classes)
    if not classes or set(classes) != set(record_of(b).classes):
        return Benefit(None, "There is no user benefit, because the two results have different classes.")
    if a.time_unit and b.time_unit and a.time_unit != b.time_unit:
        return Benefit(None, f"There is no user benefit, because times are in {a.time_unit} and in {b.time_unit}.")
    cores = [[saved_result(result).skims(name) for name in classes] for result in (a, b)]
    kinds = _skim_kinds(cores, [record_of(result).algorithm in MODELS for result in (a, b)])
    time_fields = [_time_field(result, class_cores) for result, class_cores in zip((a, b), cores, strict=True)]
    cost_fields = [
        [_cost_field(result, name, time_field) for name in classes]
        for result, time_field in zip((a, b), time_fields, strict=True)
    ]
    skims = [
        [
            _measures(class_cores, kinds[side], time_fields[side], cost_field)
            for class_cores, cost_field in zip(cores[side], cost_fields[side], strict=True)
        ]
        for side in (0, 1)
    ]
    shared = set.intersection(*(set(class_skims) for side in skims for class_skims in side))
    comparable = list(_MEASURES) if same_perception else list(_MEASURES)[1:]
    measure = next((name for name in comparable if name in shared), None)

    if conflict := _cost_field_conflict(classes, cost_fields, measure):
        return Benefit(None, conflict)
    if measure is None and None in time_fields and all(class_cores for side in cores for class_cores in side):
        name = (a, b)[time_fields.index(None)].name
        return Benefit(None, f"There is no user benefit, because none of the skims of {name} fits its saved times.")
    if measure is None or "trips" not in shared:
        return Benefit(
            None, "There is no user benefit, because that needs skims of time or cost saved with both results."
        )

    if measure == "expected perceived cost" and record_of(b).base_run == saved_result(a).procedure_id:
        for skims_a, cores_b in zip(skims[0], cores[1], strict=True):
            skims_a[measure] = cores_b.get(BASE_COST, skims_a[measure])
    unskimmed = _add_fixed_costs((a, b), cores, kinds, skims) if measure == "travel time" else None
    if unskimmed:
        fixed_a, fixed_b = (inputs_of(result).filter(like="cost to ").sum(axis=None) for result in (a, b))
        if not np.isclose(fixed_a, fixed_b):
            note = f"There is no user benefit, because '{unskimmed}' differs and has no skim. Skim it in both."
            return Benefit(None, note)

    gains, trips_left_out = _rule_of_a_half(classes, skims, measure)
    zones = _zone_table(gains, skims)
    note = _method_note(skims, measure, trips_left_out, unskimmed)
    return Benefit(float(zones.benefit.sum()), note, {name: float(gains[name].sum()) for name in gains}, zones)


def _cost_field_conflict(classes: list[str], cost_fields: list[list[str | None]], measure: str | None) -> str | None:
    """Say why the fields that the classes route on rule out a benefit, if they do."""
    for name, field_a, field_b in zip(classes, *cost_fields, strict=True):
        if (field_a or "").casefold() != (field_b or "").casefold():
            costs = " and on ".join(f"'{field}'" if field else "time" for field in (field_a, field_b))
            return f"There is no user benefit, because class '{name}' routes on {costs}."
    cost_field = next((field for side in cost_fields for field in side if field), None)
    if cost_field and measure == "travel time":
        return f"There is no user benefit, because the cost '{cost_field}' has no skim. Skim it in both."
    return None


def _rule_of_a_half(classes: list[str], skims: _Skims, measure: str) -> tuple[dict[str, pd.Series], float]:
    """Return each class's benefit by origin, and the number of trips left out for lack of a route in A or B."""
    gains: dict[str, pd.Series] = {}
    trips_left_out = 0.0
    for name, before, after in zip(classes, *skims, strict=True):
        mean_trips = before["trips"].add(after["trips"], fill_value=0.0).fillna(0.0) / 2
        cost_before = before.get(_TIME_AND_FIXED_COSTS, before[measure])
        cost_after = after.get(_TIME_AND_FIXED_COSTS, after[measure])
        saving = (cost_before - cost_after).reindex_like(mean_trips).to_numpy()
        known = np.isfinite(saving)
        gains[name] = (mean_trips * np.where(known, saving, 0.0)).sum(axis=1)
        most_trips = before["trips"].combine(after["trips"], np.fmax, fill_value=0.0).reindex_like(mean_trips)
        trips_left_out += float(np.nansum(most_trips.to_numpy()[~known]))
    return gains, trips_left_out


def _zone_table(gains: dict[str, pd.Series], skims: _Skims) -> pd.DataFrame:
    """Tabulate the benefit, the trips and the mean trip times by origin."""
    zones = pd.DataFrame({"benefit": pd.DataFrame(gains).sum(axis=1)})
    zones["trips_a"], time_a = _trips_and_times(skims[0])
    zones["trips_b"], time_b = _trips_and_times(skims[1])
    return zones.fillna(0.0).assign(time_a=time_a, time_b=time_b, time_difference=time_b - time_a)


def _method_note(skims: _Skims, measure: str, trips_left_out: float, unskimmed: str | None) -> str:
    """Say which cost the benefit was measured on, and what it leaves out."""
    note = f"User benefit is by the rule of a half, on {measure}"
    if measure == "travel time":
        core_names = dict.fromkeys(class_skims[measure].columns.name for side in skims for class_skims in side)
        note += f" (skims {' and '.join(core_names)})"
    if any(_TIME_AND_FIXED_COSTS in class_skims for side in skims for class_skims in side):
        note += " and fixed costs"
    note += "."
    if trips_left_out:
        note += f" It leaves out {amount(trips_left_out)} trips that have no route in one of the two."
    if unskimmed:
        note += f" It leaves out the fixed cost '{unskimmed}', which has no skim."
    return note


def _add_fixed_costs(
    results: tuple[Result, Result], cores: _Skims, kinds: list[list[str]], skims: _Skims
) -> str | None:
    """Add a skim of time plus fixed cost for each class that has a fixed cost.

    If a fixed cost field was not skimmed, add nothing and return that field's name.
    """
    additions = []
    for result, result_cores, result_kinds, result_skims in zip(results, cores, kinds, skims, strict=True):
        class_names = record_of(results[0]).classes
        for name, class_cores, class_skims in zip(class_names, result_cores, result_skims, strict=True):
            user_class = record_of(result).classes[name]
            charges = charges_of(result, name)
            field = user_class.fixed_cost_field
            if field and (charges is None or charges.any()):
                core = _find_core(class_cores, [field.casefold()], result_kinds)
                if not core:
                    return str(field)
                rate = user_class.fixed_cost_multiplier / user_class.value_of_time
                additions.append((class_skims, class_skims["travel time"] + rate * class_cores[core]))
    for class_skims, cost in additions:
        class_skims[_TIME_AND_FIXED_COSTS] = cost
    return None


def _find_core(cores: dict[str, pd.DataFrame], fields: list[str], kinds: list[str]) -> str | None:
    return next((core for field, kind, core in product(fields, kinds, cores) if core.casefold() == field + kind), None)


def _trips_and_times(classes: list[dict[str, pd.DataFrame]]) -> tuple[pd.Series, pd.Series]:
    """Return, by origin, the trips that reach another zone and their mean time, which is NaN without a time skim."""
    class_trips = []
    class_times = []
    for skims in classes:
        trips = skims["trips"]
        time = skims["travel time"].reindex_like(trips) if "travel time" in skims else trips * np.nan
        counted = (trips.index.to_numpy()[:, None] != trips.columns.to_numpy()) & (trips > 0) & ~np.isinf(time)
        class_trips.append(trips.where(counted, 0.0).sum(axis=1))
        class_times.append((trips * time).where(counted, 0.0).sum(axis=1, skipna=False))
    return sum(class_trips), sum(class_times) / sum(class_trips)


def _skim_kinds(cores: _Skims, stochastic: list[bool]) -> list[list[str]]:
    """Return the kinds of skim that each result may use, the best first.

    Two stochastic results must use the same kind, since the mean route costs more than the cheapest. At a stock
    equilibrium those cost the same, and only the final skims are at equilibrium.
    """
    if not all(stochastic):
        return [["_blended", "_final"] if is_stochastic else ["_final", "_blended"] for is_stochastic in stochastic]
    blended = all(any(core.endswith("_blended") for core in class_cores) for side in cores for class_cores in side)
    return [["_blended" if blended else "_final"]] * 2


def _time_field(result: Result, classes: list[dict[str, pd.DataFrame]]) -> str | None:
    """Return the time field that the run recorded, or else a skimmed field that holds the run's free-flow times.

    Only the time field's skim is congested. So if several fields hold those times, or none does, the time field is the
    one whose skim × trips adds up to the vehicle-time.
    """
    if recorded := record_of(result).time_field:
        return str(recorded)
    errors: dict[str, float] = {}
    for core in sorted(set.intersection(*map(set, classes)) - {"trips"}):
        products = [(class_cores[core] * class_cores.get("trips", 0.0)).to_numpy() for class_cores in classes]
        error = abs(sum(values[np.isfinite(values)].sum() for values in products) - result.totals["vehicle_time"])
        field = core.rpartition("_")[0]
        errors[field] = min(error, errors.get(field, np.inf))
    links = Links.of_network(saved_result(result).fields(), np.empty(0, np.int64))
    fitting = [field for field in errors if _field_equals(links, field, result.links.free_flow_time.to_numpy())]
    if not fitting:
        fitting = [field for field, error in errors.items() if error <= 1e-3 * result.totals["vehicle_time"]]
    return min(fitting, key=errors.__getitem__, default=None)


def _cost_field(result: Result, class_name: str, time_field: str | None) -> str | None:
    """Return the field that a class of AequilibraE 2 routes on, unless that is the time."""
    field = record_of(result).classes[class_name].cost_field
    return field if field and time_field and field.casefold() != time_field.casefold() else None


def _field_equals(links: Links, field: str, times: Floats) -> bool:
    try:
        return bool((times > 0).any() and np.allclose(links.field(field, "skimming")[times > 0], times[times > 0]))
    except InputError:
        return False


def _measures(
    cores: dict[str, pd.DataFrame], kinds: list[str], time_field: str | None, cost_field: str | None
) -> dict[str, pd.DataFrame]:
    """Pick one class's trips, and its skim for each measure. A skim's columns are labelled with its core's name."""
    skims = {"trips": cores["trips"]} if "trips" in cores else {}
    for measure, usual_fields in _MEASURES.items():
        run_field = {"travel time": time_field, "generalised cost": cost_field}.get(measure)
        fields = [*usual_fields, run_field.casefold()] if run_field else usual_fields
        if core := _find_core(cores, fields, kinds):
            skims[measure] = cores[core].rename_axis(columns=core)
    return skims
