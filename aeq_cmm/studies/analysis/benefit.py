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

_MEASURES = {  # the best first, each with the names of its skims
    "expected perceived cost": ["expected_cost"],
    "generalised cost": ["generalised_cost"],
    "travel time": ["congested_time", "__congested_time__"],
}
_PAID = "travel time and fixed costs"
_Skims = list[list[dict[str, pd.DataFrame]]]  # [result][class] by core or measure


class Benefit(NamedTuple):
    """In vehicles × units of time. Positive when travellers are better off in B."""

    value: float | None
    note: str
    classes: Mapping[str, float] = {}  # its parts
    zones: pd.DataFrame | None = None  # by origin, the columns of `Comparison.zones`


def user_benefit(a: Result, b: Result, *, same_perception: bool) -> Benefit:
    """From the best cost skim that both results have. Expected costs compare only under one model and variance."""
    classes = list(record_of(a).classes)
    if not classes or set(classes) != set(record_of(b).classes):
        return Benefit(None, "There is no user benefit, because the two results have different classes.")
    if a.time_unit and b.time_unit and a.time_unit != b.time_unit:
        return Benefit(None, f"There is no user benefit, because times are in {a.time_unit} and in {b.time_unit}.")
    cores = [[saved_result(result).skims(name) for name in classes] for result in (a, b)]
    ours = [record_of(result).algorithm in MODELS for result in (a, b)]
    kinds = _kinds(cores, ours)
    times = [_time_field(result, side) for result, side in zip((a, b), cores, strict=True)]
    own_costs = [
        [_own_cost(result, name, time) for name in classes] for result, time in zip((a, b), times, strict=True)
    ]
    skims = [
        [
            _measures(found, kinds[side], times[side], cost)
            for found, cost in zip(cores[side], own_costs[side], strict=True)
        ]
        for side in (0, 1)
    ]
    shared = set.intersection(*(set(found) for side in skims for found in side))
    measure = next((name for name in list(_MEASURES)[0 if same_perception else 1 :] if name in shared), None)
    for name, before, after in zip(classes, *own_costs, strict=True):
        if (before or "").casefold() != (after or "").casefold():
            costs = " and on ".join(f"'{cost}'" if cost else "time" for cost in (before, after))
            return Benefit(None, f"There is no user benefit, because class '{name}' routes on {costs}.")
    own_cost = next((cost for side in own_costs for cost in side if cost), None)
    if own_cost and measure == "travel time":
        return Benefit(None, f"There is no user benefit, because the cost '{own_cost}' has no skim. Skim it in both.")
    if measure is None and None in times and all(found for side in cores for found in side):
        name = (a, b)[times.index(None)].name
        return Benefit(None, f"There is no user benefit, because none of the skims of {name} fits its saved times.")
    if measure is None or "trips" not in shared:
        return Benefit(
            None, "There is no user benefit, because that needs skims of time or cost saved with both results."
        )

    if measure == "expected perceived cost" and record_of(b).base_run == saved_result(a).procedure_id:
        for before, found in zip(skims[0], cores[1], strict=True):
            before[measure] = found.get(BASE_COST, before[measure])
    lacking = _add_fixed_costs((a, b), cores, kinds, skims) if measure == "travel time" else None
    if lacking and not np.isclose(*(inputs_of(one).filter(like="cost to ").sum(axis=None) for one in (a, b))):
        return Benefit(None, f"There is no user benefit, because '{lacking}' differs and has no skim. Skim it in both.")
    gains, left_out = {}, 0.0
    for name, before, after in zip(classes, *skims, strict=True):
        trips = before["trips"].add(after["trips"], fill_value=0.0).fillna(0.0) / 2
        saving = (before.get(_PAID, before[measure]) - after.get(_PAID, after[measure])).reindex_like(trips).to_numpy()
        known = np.isfinite(saving)
        gains[name] = (trips * np.where(known, saving, 0.0)).sum(axis=1)
        most = before["trips"].combine(after["trips"], np.fmax, fill_value=0.0).reindex_like(trips)
        left_out += float(np.nansum(most.to_numpy()[~known]))
    rest = f" It leaves out {amount(left_out)} trips that have no route in one of the two." if left_out else ""
    used = dict.fromkeys(found[measure].columns.name for side in skims for found in side)
    source = f" (skims {' and '.join(used)})" if measure == "travel time" else ""
    source += " and fixed costs" if any(_PAID in found for side in skims for found in side) else ""
    rest += f" It leaves out the fixed cost '{lacking}', which has no skim." if lacking else ""
    zones = pd.DataFrame({"benefit": pd.DataFrame(gains).sum(axis=1)})
    (zones["trips_a"], time_a), (zones["trips_b"], time_b) = map(_trips_and_times, skims)
    zones = zones.fillna(0.0).assign(time_a=time_a, time_b=time_b, time_difference=time_b - time_a)
    note = f"User benefit is by the rule of a half, on {measure}{source}.{rest}"
    return Benefit(float(zones.benefit.sum()), note, {name: float(gains[name].sum()) for name in gains}, zones)


def _add_fixed_costs(
    results: tuple[Result, Result], cores: _Skims, kinds: list[list[str]], skims: _Skims
) -> str | None:
    """Give each class with a fixed cost the measure _PAID. If that needs a skim which is missing, name it instead."""
    paid = []
    for result, saved, own_kinds, measures in zip(results, cores, kinds, skims, strict=True):
        for name, found, measured in zip(record_of(results[0]).classes, saved, measures, strict=True):
            user_class, cost = record_of(result).classes[name], charges_of(result, name)
            if (field := user_class.fixed_cost_field) and (cost is None or cost.any()):
                if not (core := _named(found, [field.casefold()], own_kinds)):
                    return str(field)
                rate = user_class.fixed_cost_multiplier / user_class.value_of_time
                paid.append((measured, measured["travel time"] + rate * found[core]))
    for measured, cost in paid:
        measured[_PAID] = cost
    return None


def _named(cores: dict[str, pd.DataFrame], fields: list[str], kinds: list[str]) -> str | None:
    return next((core for field, kind, core in product(fields, kinds, cores) if core.casefold() == field + kind), None)


def _trips_and_times(classes: list[dict[str, pd.DataFrame]]) -> tuple[pd.Series, pd.Series]:
    """By origin, the trips that reach another zone, and their mean time. That is NaN without a skim of time."""
    trips, spent = [], []
    for skims in classes:
        some = skims["trips"]
        time = skims["travel time"].reindex_like(some) if "travel time" in skims else some * np.nan
        counted = (some.index.to_numpy()[:, None] != some.columns.to_numpy()) & (some > 0) & ~np.isinf(time)
        trips.append(some.where(counted, 0.0).sum(axis=1))
        spent.append((some * time).where(counted, 0.0).sum(axis=1, skipna=False))
    return sum(trips), sum(spent) / sum(trips)


def _kinds(cores: _Skims, ours: list[bool]) -> list[list[str]]:
    """The kinds of skim that each result may use, the best first.

    Two of ours must use the same, since the mean route costs more than the cheapest. At a stock equilibrium they cost
    the same, and only the final skims are at equilibrium.
    """
    if not all(ours):
        return [["_blended", "_final"] if own else ["_final", "_blended"] for own in ours]
    blended = all(any(core.endswith("_blended") for core in found) for side in cores for found in side)
    return [["_blended" if blended else "_final"]] * 2


def _time_field(result: Result, classes: list[dict[str, pd.DataFrame]]) -> str | None:
    """As recorded, or else a skimmed field that holds the run's free-flow times.

    Only the time field's skim is congested. So of several, or of none, it is the one that adds up to the vehicle-time.
    """
    if recorded := record_of(result).time_field:
        return str(recorded)
    errors: dict[str, float] = {}
    for core in sorted(set.intersection(*map(set, classes)) - {"trips"}):
        products = [(found[core] * found.get("trips", 0.0)).to_numpy() for found in classes]
        error = abs(sum(values[np.isfinite(values)].sum() for values in products) - result.totals["vehicle_time"])
        field = core.rpartition("_")[0]
        errors[field] = min(error, errors.get(field, np.inf))
    links = Links.of_network(saved_result(result).fields(), np.empty(0, np.int64))
    fitting = [field for field in errors if _holds(links, field, result.links.free_flow_time.to_numpy())]
    fitting = fitting or [field for field, error in errors.items() if error <= 1e-3 * result.totals["vehicle_time"]]
    return min(fitting, key=errors.__getitem__, default=None)


def _own_cost(result: Result, class_name: str, time_field: str | None) -> str | None:
    """Return the field that a class of AequilibraE 2 routes on, unless that is the time."""
    field = record_of(result).classes[class_name].cost_field
    return field if field and time_field and field.casefold() != time_field.casefold() else None


def _holds(links: Links, field: str, times: Floats) -> bool:
    try:
        return bool((times > 0).any() and np.allclose(links.field(field, "skimming")[times > 0], times[times > 0]))
    except InputError:
        return False


def _measures(
    cores: dict[str, pd.DataFrame], kinds: list[str], time_field: str | None, cost_field: str | None
) -> dict[str, pd.DataFrame]:
    found = {"trips": cores["trips"]} if "trips" in cores else {}
    for measure, usual in _MEASURES.items():
        own = {"travel time": time_field, "generalised cost": cost_field}.get(measure)
        fields = [*usual, own.casefold()] if own else usual
        if name := _named(cores, fields, kinds):
            found[measure] = cores[name].rename_axis(columns=name)
    return found
