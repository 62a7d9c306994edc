"""A scheme's gains over its base, read from the two solutions."""

import numpy as np
import pandas as pd

from aeq_cmm.assignment.schemes import Matched
from aeq_cmm.inputs.classes import CHARGES_SKIM
from aeq_cmm.results.benefit import rule_of_a_half, saving_parts
from aeq_cmm.results.costs import solved_costs


def gains_of(matched: Matched) -> pd.DataFrame | None:
    """Return a scheme's benefit and its parts by class and origin, or None if its classes are not the base's."""
    if set(matched.base.cores) != set(matched.scheme.cores):
        return None
    return rule_of_a_half(solved_costs(matched.base), solved_costs(matched.scheme)).table


def gain_deviations(matched: Matched) -> dict[str, dict[str, list[float]]] | None:
    """Return the deviations of a scheme's benefit and its parts by class, or None if one run does not give them.

    Each side's totals are scaled to the mean of the two sides' trips, as the rule of a half has it.
    """
    base, scheme = matched.base, matched.scheme
    if not matched.started_from_base or set(base.cores) != set(scheme.cores):
        return None
    if base.deviations is None or scheme.deviations is None:
        return None
    gains = {}
    for name, before in base.deviations.items():
        after = scheme.deviations[name]
        trips = [side.record.classes[name].assigned_trips or 1.0 for side in (base, scheme)]
        saving = np.mean(trips) * (before / trips[0] - after / trips[1])
        parts = saving_parts(saving.expected_cost, saving.congested_time, saving.generalised_cost, saving[CHARGES_SKIM])
        parts["revenue"] = after[CHARGES_SKIM] - before[CHARGES_SKIM]
        gains[name] = {part: values.tolist() for part, values in parts.items()}
    return gains
