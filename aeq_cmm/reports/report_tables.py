"""The tables on the page of a result or a comparison."""

from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import counted
from aeq_cmm.project.names import SENSITIVITIES
from aeq_cmm.reports.bands import Subject
from aeq_cmm.reports.listing import Column, Listing, link_column, numbers, vehicles, words
from aeq_cmm.reports.map.measures import Measures, Units
from aeq_cmm.reports.map.places import Place, Places, road
from aeq_cmm.reports.map.roads import main_roads
from aeq_cmm.reports.map.zones import outcomes, quoted_zones, zone_reasons
from aeq_cmm.results.benefit import WITHOUT_CHOICE, with_sum_without_choice
from aeq_cmm.results.comparison import differences_of
from aeq_cmm.results.headlines import PART_NAMES
from aeq_cmm.results.result import Result, inside

_ROADS_LISTED = 15
_ZONES_LISTED = 8
_DIFFERENCES_LISTED = 50


def roads(subject: Subject, measures: Measures) -> Listing:
    """List the most loaded roads, or the most changed, each by its first link in that order."""
    ranked_by = subject.links.voc if isinstance(subject, Result) else subject.links.flow_difference.round(2)
    found = main_roads(subject.links, ranked_by.to_numpy(), _ROADS_LISTED)
    tops = [each.top for each in found]
    columns = [_link_figures(label, measures.columns[label].iloc[tops]) for label in measures.listed]
    places = [road(each.top, each.rows) for each in found]
    return Listing("Road", [each.title for each in found], places, [link_column(subject.links.iloc[tops]), *columns])


def _link_figures(label: str, values: pd.Series) -> Column:
    if values.name in {"voc", "voc_b"}:
        return numbers(label, values, 2)
    if values.name in {"flow_difference", "percent"}:
        return vehicles(label, values, signed=True)
    return vehicles(label, values) if values.name in {"flow", "flow_a", "flow_b"} else numbers(label, values)


def input_differences(subject: Subject, places: Places) -> dict[str, Any] | None:
    """Return the first differences between two results' inputs, those in the whole model, and the count of others."""
    if isinstance(subject, Result):
        return None
    listed = differences_of(subject)[:_DIFFERENCES_LISTED]
    changes = [difference.in_words(subject.b) for difference in listed]
    titles = [difference.place or "the whole model" for difference in listed]
    own_places: list[Place] = [
        {"title": "The whole model", "lines": [change]} if each.signed_id is None else places.link(each.signed_id)
        for each, change in zip(listed, changes, strict=True)
    ]
    return {
        "listed": Listing("Where", titles, own_places, [words("Change", changes)]),
        "general": [change for each, change in zip(listed, changes, strict=True) if each.signed_id is None],
        "more": len(subject.differences) - len(listed),
    }


def parts_by_class(subject: Subject, units: Units) -> Listing | None:
    """List the parts of each class's benefit, if there are several classes and the parts are known."""
    if isinstance(subject, Result) or subject.parts is None or len(subject.parts) < 2:
        return None
    parts = with_sum_without_choice(subject.parts).dropna().round(6) * units.to_total
    if parts.empty:
        return None
    labels = {WITHOUT_CHOICE: "Benefit"} | {part: f"From {name}" for part, name in PART_NAMES.items()}
    labels["choice"] = "Value of choice, apart"
    places = [{"measure": f"Class {name} after", "title": f"Class {name}"} for name in parts.index]
    columns = [numbers(label, parts[part], signed=True) for part, label in labels.items()]
    return Listing("Class", list(parts.index), places, columns)


def winners_and_losers(subject: Subject, units: Units) -> dict[str, Listing] | None:
    """List the zones that are better off, worse off and little changed. Each list shows its first, and sums the rest.

    Zones with little change are listed only if there are no others.
    """
    if isinstance(subject, Result) or subject.zones is None:
        return None
    zones = quoted_zones(subject).sort_values("benefit", key=abs, ascending=False, kind="stable")
    outcome = outcomes(zones)
    reasons = zone_reasons(subject, units)
    groups = {}
    for name, sign, count in (
        ("Better off", 1, _ZONES_LISTED),
        ("Worse off", -1, _ZONES_LISTED),
        ("Little change", 0, 0 if outcome.any() else _ZONES_LISTED),
    ):
        title = f"{name}: {(outcome == sign).sum()} of {len(zones)} zones"
        groups[title] = _zone_listing(title, zones[outcome == sign], count, reasons, units)
    return groups


def _zone_listing(title: str, zones: pd.DataFrame, count: int, reasons: dict[int, str], units: Units) -> Listing:
    listed, others = zones.iloc[:count], zones.iloc[count:]
    titles = [str(zone_id) for zone_id in listed.zone_id]
    places: list[Place] = [{"zone": zone_id, "shade": True} for zone_id in titles]
    figures = listed[["benefit", "time_a", "time_difference"]]
    why = [reasons.get(zone_id, "") for zone_id in listed.zone_id]
    if len(others):
        titles.append(f"{len(others):,} more" if count else counted(len(others), "zone"))
        places.append(
            {"title": title, "shade": True, "lines": [f"Zones {', '.join(map(str, sorted(others.zone_id)))}"]}
        )
        figures = pd.concat([figures, pd.DataFrame({"benefit": [others.benefit.sum()]})])
        why.append("")
    columns = [
        numbers(f"Benefit, {units.total}", figures.benefit * units.to_total, signed=True),
        numbers(f"Mean trip before, {units.short}", figures.time_a * units.to_short),
        numbers("Its change", figures.time_difference * units.to_short, 2, signed=True),
    ]
    return Listing("Zone", titles, places, [*columns, *([words("Why", why)] if any(why) else [])])


def widening(subject: Subject, places: Places, units: Units) -> dict[str, Any] | None:
    """List the best and the worst links to widen, each from the largest effect down."""
    if not isinstance(subject, Result) or not inside(subject).has_companion(SENSITIVITIES):
        return None
    links = subject.sensitivities().merge(subject.links[["link_id", "direction", "a_node", "b_node", "pce"]])
    listed = {}
    for effect, verb in (("better", "saved"), ("worse", "added")):
        found = main_roads(links, links.saving.where(links.widening == effect, 0.0).to_numpy(), _ROADS_LISTED)
        tops = links.iloc[[each.top for each in found]]
        columns = [link_column(tops), vehicles("Vehicles", tops.flow)]
        if not np.allclose(links.pce, links.flow, rtol=1e-4):
            columns.append(vehicles("Car equivalents", tops.pce))
        columns += [
            numbers("Volume / capacity", tops.voc, 2),
            numbers(f"{units.total.capitalize()} {verb} in the period", tops.saving.abs() * units.to_total),
        ]
        own_places = [places.link(signed_id) for signed_id in tops.link_id * tops.direction]
        listed[effect] = Listing("Road", [each.title for each in found], own_places, columns)
    return listed | {"worse_count": int((links.widening == "worse").sum())}
