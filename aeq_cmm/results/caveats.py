"""The notes that tell a reader how far a comparison can be trusted."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from aeq_cmm.assignment.record import MatchedBaseRecord
from aeq_cmm.common.digits import to_error
from aeq_cmm.common.notes import Note, explanation, warning
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.config.abilities import abilities_of, model_name
from aeq_cmm.project.names import TURNS
from aeq_cmm.project.provenance import edited_after_cloning
from aeq_cmm.results.benefit import WITHOUT_CHOICE
from aeq_cmm.results.companions import gain_deviations, is_scheme_of, share_a_base
from aeq_cmm.results.costs import ComparableCosts
from aeq_cmm.results.result import Result, inside
from aeq_cmm.tables.junctions import STOP, YIELD

_CONFIDENCE = 0.95
_FAR_OVER_CAPACITY = 1.5  # volume over capacity
_MUCH = 0.25  # the share of a benefit that makes a doubt about it worth a note


def copy_notes(a: Result, b: Result) -> list[Note]:
    """Note results that are copies, or out of date."""
    notes = list(dict.fromkeys(inside(a).notes + inside(b).notes))
    saved_a, saved_b = inside(a).saved, inside(b).saved
    same_run = (saved_a.procedure_id, saved_a.timestamp) == (saved_b.procedure_id, saved_b.timestamp)
    if same_run and saved_a.scenario != saved_b.scenario:
        notes.append(warning("same_run", "The two are copies of one run, so they show no effect of a scheme."))
    return notes


def trip_notes(a: Result, b: Result) -> list[Note]:
    """Note any change in the number of trips, as totals that fall with the trips are no saving.

    Only trips that lose or gain a route are a warning. Any other change is in the demand that was asked for.
    """
    notes = []
    sides = [inside(result).record.classes.values() for result in (a, b)]
    before, after = (sum(user_class.assigned_trips or 0.0 for user_class in side) for side in sides)
    if before and after and not np.isclose(before, after, rtol=1e-6):
        notes.append(explanation("trips", f"Trips on the network go from {amount(before)} to {amount(after)}."))
    before, after = (sum(user_class.unassigned_trips or 0.0 for user_class in side) for side in sides)
    if not np.isclose(before, after, rtol=1e-6):
        note = f"Trips with no route, which no total counts, go from {amount(before)} to {amount(after)}."
        notes.append(warning("unrouted_trips", note))
    return notes


def junction_notes(a: Result, b: Result, links: pd.DataFrame) -> list[Note]:
    """Warn of new links that meet a junction with capacities, and whose own turns there have none."""
    if not inside(b).has_companion(TURNS) or inside(a).record.period_hours is None:
        return []
    turns = b.turn_flows()
    added = (links.link_id * links.direction)[links.status == "added"]
    is_new = turns.from_link.isin(added) | turns.to_link.isin(added)
    is_free = is_new & turns.voc.isna() & turns.via_node.isin(turns.via_node[turns.voc.notna()])
    nodes = np.setdiff1d(turns.via_node[is_free], [int(node_id) for node_id in inside(b).record.junctions])
    if not len(nodes):
        return []
    note = (
        f"New links turn with no queue at junctions whose other turns have a capacity (node_id "
        f"{first_few(nodes, len(nodes))}). That flatters the scheme: give their turns a capacity too."
    )
    return [warning("free_turns", note)]


def priority_notes(a: Result, b: Result) -> list[Note]:
    """Warn of the stops and give-ways at which a movement gains or loses its priority."""
    before, after = (
        {n for n, control in inside(r).record.junctions.items() if control in {STOP, YIELD}} for r in (a, b)
    )
    if not (before & after and inside(a).has_companion(TURNS) and inside(b).has_companion(TURNS)):
        return []
    turns = a.turn_flows().merge(b.turn_flows(), on=["from_link", "to_link", "via_node"], suffixes=("_a", "_b"))
    is_changed = turns.voc_a.isna() != turns.voc_b.isna()
    nodes = np.intersect1d(turns.via_node[is_changed], [int(node_id) for node_id in before & after])
    note = (
        f"Other movements have priority at node {first_few(nodes, len(nodes))}. If that is not meant, name the two "
        "links of its major road."
    )
    return [warning("priority", note)] if len(nodes) else []


def value_notes(a: Result, b: Result) -> list[Note]:
    """Warn if a class that pays fixed costs has two values of time, which makes the same money cost another time."""
    notes = []
    for name, old in inside(a).record.classes.items():
        new = inside(b).record.classes.get(name)
        if new and old.value_of_time != new.value_of_time and old.fixed_costs.terms:
            note = (
                f"The 'vot' of '{name}' differs: {old.value_of_time:g} and {new.value_of_time:g}. That alone changes "
                "its costs in units of time, so the benefit is not that of a scheme. Give both the same."
            )
            notes.append(warning("value_of_time", note, about=name))
    return notes


def perception_notes(a: Result, b: Result) -> list[Note]:
    """Note any difference in model or perception, which keeps expected costs from being compared."""
    notes = []
    algorithm_a, algorithm_b = inside(a).record.algorithm, inside(b).record.algorithm
    if algorithm_a != algorithm_b:
        notes.append(
            warning("algorithm", f"The models differ: {model_name(algorithm_a)} and {model_name(algorithm_b)}.")
        )
    perceptions_a, perceptions_b = (
        {
            name: user_class.perception
            for name, user_class in inside(result).record.classes.items()
            if user_class.perception
        }
        for result in (a, b)
    )
    for name in sorted(perceptions_a.keys() & perceptions_b.keys()):
        before, after = perceptions_a[name], perceptions_b[name]
        same_field = before["variance_field"] and before["variance_field"] == after["variance_field"]
        if not same_field and not np.isclose(before["variance"], after["variance"], rtol=1e-9, atol=0):
            note = f"The perception variance of '{name}' differs: {before['variance']:.6g} and {after['variance']:.6g}."
            notes.append(warning("variance", note, about=name))
        differing = [
            key for key in ("variance_field", "own_share", "scale", "covariances") if before[key] != after[key]
        ]
        if differing:
            note = f"The perception of '{name}' differs in {' and '.join(differing)}."
            notes.append(warning("perception", note, about=name))
    return notes


def route_notes(a: Result, b: Result) -> list[Note]:
    """Say whether the two were solved on matched routes."""
    records = [inside(result).record for result in (a, b)]
    for base, scheme in ((a, b), (b, a)):
        if is_scheme_of(scheme, base) and (matched := inside(scheme).record.matched_base):
            return [explanation("matched_base", _matched_sentence(matched))]
    if gain_deviations(a, b) is not None:
        return []
    if share_a_base(a, b) and all(record.matched_base for record in records):
        note = "Each scheme has its own matched base. The benefit allows for that, but flows and totals do not."
        return [explanation("matched_base", note)]
    # Before there were matched bases, a scheme named its base only if it had started from that one's routes.
    bases = [
        record.base_run
        if record.base_run and "matched_base" not in record.model_fields_set
        else inside(result).saved.procedure_id
        for record, result in zip(records, (a, b), strict=True)
    ]
    pooled = records[0].shared_routes is not None and records[0].shared_routes == records[1].shared_routes
    if bases[0] == bases[1] or pooled:
        return []
    digests = [
        {name: user_class.route_digest for name, user_class in record.classes.items() if user_class.route_digest}
        for record in records
    ]
    drawn = [record.draws is not None for record in records]
    advice = "'aeq-cmm scenarios' ('Solve scenarios' in QGIS) avoids that where both have the same 'routes'."
    if all(drawn):
        return [warning("unmatched", f"The two drew their travellers apart, which adds noise. {advice}")]
    routes_known = all(digest or was_drawn for digest, was_drawn in zip(digests, drawn, strict=True))
    if routes_known and digests[0] != digests[1]:
        return [warning("unmatched", f"The two were solved on different routes, which adds noise. {advice}")]
    return []


def stale_notes(a: Result, b: Result) -> list[Note]:
    """Warn if the base's links were edited after the scheme was cloned."""
    for base, scheme in ((a, b), (b, a)):
        base_network, scheme_network = inside(base).record.network, inside(scheme).record.network
        if base_network and scheme_network and edited_after_cloning(base_network, scheme_network):
            note = (
                f"The links of '{base_network.scenario}' were edited after '{scheme_network.scenario}' was cloned. "
                "An edit that the clone lacks counts as part of the scheme, so check the differences in the inputs."
            )
            return [warning("stale_clone", note)]
    return []


def matching_notes(saved: Result, matched: Result) -> list[Note]:
    """Name the link on which a matched base is furthest from the saved one, whose routes answer for it."""
    distance = (matched.links.flow - saved.links.flow).abs()
    if not distance.max() >= 1:
        return []
    row = distance.idxmax()
    link = saved.links.loc[row]
    note = (
        f"The two bases differ most on link {link.link_id} {'AB' if link.direction > 0 else 'BA'}: "
        f"{amount(matched.links.flow[row])} vehicles here, and {amount(link.flow)} as saved. Quote the changes from "
        "this comparison. Select links, routes and turns show the base as it was saved."
    )
    return [explanation("matched_flows", note)]


def stranded_notes(trips: float) -> list[Note]:
    """Warn if some trips have a route only in the first result."""
    note = (
        f"{amount(trips)} trips lose their only route. No benefit counts their loss, and the others gain from the "
        "emptier roads, so the benefit is far too high."
    )
    return [warning("stranded", note)] if trips else []


def overload_notes(links: pd.DataFrame, benefit: float) -> list[Note]:
    """Warn if much of a benefit is time that is saved or lost on links far over capacity."""
    saved = ((links.flow_a + links.flow_b) / 2 * (links.time_a - links.time_b)).fillna(0.0)
    overloaded = saved[np.maximum(links.voc_a, links.voc_b) > _FAR_OVER_CAPACITY]
    share = overloaded.sum() / benefit
    if share < _MUCH:
        return []
    ids = links.link_id[(overloaded / benefit).nlargest(3).index].unique()
    how_much = "All" if share >= 1 else f"{share:.0%}"
    of_what = "benefit" if benefit > 0 else "loss"
    note = (
        f"{how_much} of the {of_what} lies on links that are far over capacity, at more "
        f"than {_FAR_OVER_CAPACITY:g} times (most on link_id {first_few(ids, len(ids))}). A delay function is not "
        "reliable there, so check their capacities and their demand."
    )
    return [warning("overload", note)]


def large_change_notes(share: float) -> list[Note]:
    """Warn if this share of the gains and losses is in OD pairs whose costs change too much."""
    note = (
        f"Costs change by more than a third for the trips that have {share:.0%} of the gains and losses. The rule of a "
        "half is unsafe for so large a change, as people would also change where and whether they travel."
    )
    return [warning("large_change", note)] if share >= _MUCH else []


def interval_width(error: float, repeats: int) -> float:
    """Return the half-width of a benefit's 95% interval, from its standard error over this many seeds."""
    return float(error * stdtrit(repeats - 1, (1 + _CONFIDENCE) / 2))


def method_notes(a: Result, b: Result, costs: ComparableCosts, trips_left_out: float) -> list[Note]:
    """Say what a benefit is measured on. That it leaves out the trips of a study's new zone is no warning."""
    notes = []
    own_trips = 0.0
    for result, other, own, others in ((a, b, costs.before, costs.after), (b, a, costs.after, costs.before)):
        case = inside(result).record.case
        shared = next(iter(others.values())).trips.index
        zones = [zone for zone in map(int, case.added_zones if case else ()) if zone not in shared]
        if zones:
            old = (each.trips.drop(index=zones, columns=zones) for each in own.values())
            trips = sum(np.nansum(each.trips) for each in own.values()) - sum(map(np.nansum, old))
            own_trips += trips
            without = "the base" if is_scheme_of(result, other) else other.name
            note = (
                f"The {amount(trips)} trips of the new zone {first_few(zones, len(zones))} have no cost in "
                f"{without}, so the benefit is that of all other traffic."
            )
            notes.append(explanation("new_zone", note))
    rest = 0.0 if np.isclose(trips_left_out, own_trips, rtol=1e-6) else trips_left_out - own_trips
    return [_method_note(costs, rest), *notes]


def _method_note(costs: ComparableCosts, trips_left_out: float) -> Note:
    """Say what a benefit is measured on. That is a warning if it leaves something out."""
    method = f"User benefit is by the rule of a half, on {costs.measure}."
    if trips_left_out:
        method += f" It leaves out {amount(trips_left_out)} trips that have no route in one of the two."
    if costs.unskimmed:
        method += f" It leaves out the fixed cost '{costs.unskimmed}', which has no skim."
    return (warning if trips_left_out or costs.unskimmed else explanation)("method", method)


def error_note(benefit: float, error: float | None, repeats: int, unit: str) -> Note:
    """Say how far a benefit would move with other seeds. It and its error are in `unit`."""
    seeds = counted(repeats, "seed")
    if error is None:
        note = (
            "The error of the benefit was not measured. To measure it, give '--repeats 4', or 'repeats: 4' in a study."
        )
    elif not round(error, 6):
        note = f"All {seeds} gave the same benefit. That says nothing of how well the routes were chosen."
    else:
        interval = _interval(benefit, interval_width(error, repeats), unit)
        note = f"The benefit is the mean over {seeds}, and {interval}. Flows and totals are those of the first seed."
    return explanation("error", note)


def sampling_note(benefit: float, width: float, unit: str) -> Note:
    """Say how far one run's benefit would move with other travellers. It and its interval are in `unit`."""
    note = f"The benefit is that of a sample of travellers, and {_interval(benefit, width, unit)}."
    return explanation("error", note)


def precision_notes(a: Result, b: Result, benefit: float, width: float) -> list[Note]:
    """Name the precision that would halve the error of a benefit, if that is large."""
    precision = min(filter(None, (inside(result).record.halving_precision for result in (a, b))), default=None)
    if precision is None or width <= _MUCH * abs(benefit):
        return []
    where = "in the study file" if inside(b).record.case else "under 'routes'"
    note = (
        f"The sampling error is large beside the benefit. 'precision: {precision:g}' {where} would halve it, in about "
        "four times the time."
    )
    return [warning("precision", note)]


def _interval(benefit: float, width: float, unit: str) -> str:
    low, high = (amount(to_error(end, width), signed=True) for end in (benefit - width, benefit + width))
    interval = f"{low} to {high}{unit}"
    doubt = ", so even its sign is not known" if width > abs(benefit) else ""
    return f"its {_CONFIDENCE:.0%} interval is {interval}{doubt}"


def cross_check_notes(scheme: Result, checks: pd.DataFrame, scale: float, unit: str) -> list[Note]:
    """Word `Comparison.cross_checks`, multiplied by `scale` to be in `unit`."""
    record = inside(scheme).record
    notes = []
    for algorithm, row in checks.iterrows():
        if refusal := record.cross_checks[str(algorithm)].refusal:
            notes.append(
                warning("no_cross_check", f"There is no cross-check by {algorithm}. {refusal}", str(algorithm))
            )
            continue
        is_quoted = np.isfinite(row[WITHOUT_CHOICE])  # Earlier releases saved only the whole benefit.
        figures = row[WITHOUT_CHOICE] if is_quoted else row.benefit, row.vehicle_time
        benefit, time = (amount(round(value * scale, 6), signed=True) for value in figures)
        choice = "" if not abilities_of(algorithm).stochastic else " without choice" if is_quoted else " with choice"
        note = (
            f"Cross-check by {model_name(str(algorithm))}: a benefit{choice} of {benefit}{unit}, "
            f"and {time}{unit} of vehicle-time."
            f"{'' if row.converged else ' It did not converge, so these are rough.'}"
        )
        notes.append(explanation("cross_check", note, about=str(algorithm)))
    return notes


def _matched_sentence(matched: MatchedBaseRecord) -> str:
    if not matched.distance:
        return "The scheme added no routes that move the base's flows, so its matched base is the saved one."
    distance = f"{matched.distance:.2%}" if matched.distance >= 1e-4 else "under 0.01%"
    return f"The base was solved again to match the scheme's routes. Its flows are {distance} from the saved base's."
