"""Checks on a run by one of AequilibraE's own algorithms, which can stop short or lose trips without a warning."""

import numpy as np
import pandas as pd

from aeq_cmm.assignment.record import ClassRecord
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import ConvergenceWarning, InputError, warn
from aeq_cmm.common.wording import amount, first_few
from aeq_cmm.inputs.classes import COST_SKIMS
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.links import Links


def refuse_our_skims(inputs: Inputs) -> None:
    """Refuse the skims that a stock algorithm cannot make."""
    for class_inputs in inputs.classes:
        user_class = class_inputs.user_class
        if cost_skims := [name for name in user_class.skim_fields if name in COST_SKIMS]:
            raise InputError(
                f"Only our algorithms can skim '{cost_skims[0]}'. "
                f"Remove it from the skims of class '{user_class.name}'."
            )


def check_convergence(algorithm: str, rgap: float, target: float) -> bool:
    """Say whether a run met its target, and warn if it did not."""
    if algorithm == "all-or-nothing" or rgap <= target:
        return True
    state = f"it stopped at rgap {rgap:.1e}, for a target of {target:g}"
    warn(f"{algorithm} did not converge: {state}. Raise max_iter.", ConvergenceWarning)
    return False


def check_balance(
    algorithm: str, class_name: str, links: Links, flow: Floats, trips: Floats, unassigned: pd.DataFrame | None
) -> None:
    """Warn unless a class's flows balance at every node, but for the trips that are known to have no route."""
    trips = trips.copy()
    if unassigned is not None:
        lost = unassigned[unassigned["class"] == class_name]
        zones = pd.Index(links.zone_id)
        trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = 0.0
    node_count = len(links.node_id)
    surplus = np.bincount(links.head, flow, node_count) - np.bincount(links.tail, flow, node_count)
    surplus[: len(trips)] += trips.sum(axis=1) - trips.sum(axis=0)
    unbalanced = links.node_id[np.abs(surplus) > 1e-7 * trips.sum()]
    if len(unbalanced):
        warn(
            f"{algorithm} lost trips of class '{class_name}': its flows are out of balance by "
            f"{amount(np.abs(surplus).max())} at most (node_id {first_few(unbalanced, len(unbalanced))}). "
            "It drops trips that have no route, or that it sends over one-way links that meet head-on. "
            "Our own algorithms do neither."
        )


def count_trips(record: ClassRecord, class_name: str, trips: Floats, unassigned: pd.DataFrame | None) -> None:
    """Add to a class's record where its trips went. Without `unassigned`, nobody has looked for lost ones."""
    lost = None if unassigned is None else float(unassigned.trips[unassigned["class"] == class_name].sum())
    intrazonal = float(np.trace(trips))
    record.assigned_trips = float(trips.sum()) - intrazonal - (lost or 0.0)
    record.intrazonal_trips = intrazonal
    record.unassigned_trips = lost
