"""User benefit by the rule of a half: ½ Σ (trips in A + trips in B) × (cost in A - cost in B)."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.analysis.result import Result, record_of
from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import amount
from aeq_cmm.project.outputs import BASE_COST

_MEASURES = {  # the best first, each with the words that mark its skims
    "expected perceived cost": ["expected_cost"],
    "generalised cost": ["generalised_cost"],
    "travel time": ["congested_time", "flow_time", "time"],
}


class Benefit(NamedTuple):
    """In vehicles × units of time. Positive when travellers are better off in B."""

    value: float | None
    note: str


def user_benefit(a: Result, b: Result, *, same_perception: bool) -> Benefit:
    """From the best cost skim that both results have. Expected costs compare only under one model and variance."""
    classes = list(a.settings.get("Classes", {}))
    if not classes or set(classes) != set(b.settings.get("Classes", {})):
        return Benefit(None, "There is no user benefit, because the two results have different classes.")
    cores = [[record_of(result).skims(name) for name in classes] for result in (a, b)]
    ours = [result.settings.get("Algorithm") in MODELS for result in (a, b)]
    kinds = _kinds(cores, ours)
    skims = [[_measures(found, kind) for found in side] for side, kind in zip(cores, kinds, strict=True)]
    shared = set.intersection(*(set(found) for side in skims for found in side))
    measure = next((name for name in list(_MEASURES)[0 if same_perception else 1 :] if name in shared), None)
    if measure is None or "trips" not in shared:
        return Benefit(None, "There is no user benefit, because that needs skims saved with both results.")

    if measure == "expected perceived cost" and b.settings.get("Base run") == record_of(a).procedure_id:
        for before, found in zip(skims[0], cores[1], strict=True):
            before[measure] = found.get(BASE_COST, before[measure])
    total = left_out = 0.0
    for before, after in zip(*skims, strict=True):
        trips = before["trips"].add(after["trips"], fill_value=0.0).fillna(0.0) / 2
        saving = (before[measure] - after[measure]).reindex_like(trips).to_numpy()
        known = np.isfinite(saving)
        total += float((trips.to_numpy()[known] * saving[known]).sum())
        left_out += float(trips.to_numpy()[~known].sum())
    rest = (
        f" It leaves out {amount(left_out)} trips, on average, that have no route in one of the two."
        if left_out
        else ""
    )
    used = dict.fromkeys(found[measure].columns.name for side in skims for found in side)
    source = f" (skims {' and '.join(used)})" if measure == "travel time" else ""
    return Benefit(total, f"User benefit is by the rule of a half, on {measure}{source}.{rest}")


def _kinds(cores: list[list[dict[str, pd.DataFrame]]], ours: list[bool]) -> list[list[str]]:
    """The kinds of skim that each result may use, the best first.

    Two of ours must use the same, since the mean route costs more than the cheapest. At a stock equilibrium they cost
    the same, and only the final skims are at equilibrium.
    """
    if not all(ours):
        return [["_blended", "_final"] if own else ["_final", "_blended"] for own in ours]
    blended = all(any(core.endswith("_blended") for core in found) for side in cores for found in side)
    return [["_blended" if blended else "_final"]] * 2


def _measures(cores: dict[str, pd.DataFrame], kinds: list[str]) -> dict[str, pd.DataFrame]:
    found = {"trips": cores["trips"]} if "trips" in cores else {}
    for measure, words in _MEASURES.items():
        names = [core for word, kind, core in product(words, kinds, cores) if word in core and core.endswith(kind)]
        if names:
            found[measure] = cores[names[0]].rename_axis(columns=names[0])
    return found
