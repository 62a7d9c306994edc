"""The HTML report: one file, which needs no network."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from aeq_cmm.common.files import PathLike, write_file
from aeq_cmm.common.wording import amount
from aeq_cmm.project.names import SENSITIVITIES
from aeq_cmm.reports.bands import WORSE, Subject
from aeq_cmm.reports.figures import inline, plot_convergence, plot_flows
from aeq_cmm.reports.junctions.table import movement_table
from aeq_cmm.reports.junctions.views import junction_views
from aeq_cmm.reports.map.map_data import map_data
from aeq_cmm.reports.map.measures import Measures
from aeq_cmm.reports.map.payload import script
from aeq_cmm.reports.map.places import Place, Places, road
from aeq_cmm.reports.map.roads import main_roads
from aeq_cmm.reports.map.routes import start_reading
from aeq_cmm.reports.map.scheme import SchemeMarks
from aeq_cmm.reports.map.zone_traffic import zone_traffic_view
from aeq_cmm.reports.map.zones import outcomes, quoted_zones
from aeq_cmm.reports.pages import about, render
from aeq_cmm.results.benefit import with_sum_without_choice
from aeq_cmm.results.comparison import Comparison, differences_of
from aeq_cmm.results.headlines import PART_NAMES, headlines
from aeq_cmm.results.result import Result, inside
from aeq_cmm.results.select_zone import ZoneTraffic, select_zone_traffic

_ROADS_LISTED = 15
_ZONES_LISTED = 8
_CHANGES_LISTED = 30
_DIFFERENCES_LISTED = 50
_NOT_SETTINGS = {
    "Computer name",
    "Procedure ID",
    "Route digest",
    "Demand digest",
    "Input digest",
    "Matched base",
    "Cross-checks",
    "VDF fields",
    "Routes are a sample",
    "save_path_files",
    "path_file_feather_format",
}
_OUTCOMES = {
    "RGap",
    "Route gap",
    "Routes",
    "Base run",
    "Junction time",
    "Sampling error",
    "Draws",
}  # differ in any two runs


def write_report(
    subject: Subject, path: PathLike, *, routes: Sequence[tuple[int, int]] = (), select_zones: Sequence[str | int] = ()
) -> Path:
    """Write a page with the headline figures, a map that says who uses each road, the main roads and the settings.

    The page offers the `routes` of some (origin, destination) pairs, and keeps them even if it has no room for all.
    It shows the own traffic of each of `select_zones`, on roads and at junctions.
    """
    traffic = select_zone_traffic(subject, select_zones)
    return write_file(path, report_page(subject, routes, traffic, movement_table(subject, traffic)))


def report_page(
    subject: Subject, routes: Sequence[tuple[int, int]], traffic: Sequence[ZoneTraffic], movements: pd.DataFrame | None
) -> str:
    """Return the page of `write_report`, given the selected zones' traffic and the `movement_table`."""
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    for result in results:
        start_reading(result, routes)
    measures = Measures(subject)
    places = Places(subject.links)
    scheme = SchemeMarks(subject, places) if isinstance(subject, Comparison) else None
    junctions = None if movements is None else junction_views(subject, movements, traffic)
    if junctions:
        measures.add_spots(junctions.spots)
    last_result_first = sorted(traffic, key=lambda each: each.result is not results[-1])
    zone_traffic = [zone_traffic_view(subject, each, measures) for each in last_result_first]
    ranked_by = subject.links.voc if isinstance(subject, Result) else subject.links.flow_difference.round(2)
    roads = main_roads(subject.links, ranked_by.to_numpy(), _ROADS_LISTED)
    settings = _settings_table(results)
    return render(
        "report.html",
        subject=subject,
        results=results,
        about=about(results),
        scheme=scheme.groups() if scheme else None,
        changes_listed=_CHANGES_LISTED,
        cards=headlines(subject.figures),
        notes=subject.notes if isinstance(subject, Comparison) else _notes(subject),
        pairs=routes,
        units=measures.units,
        script=script(),
        roads=[(each, subject.links.iloc[each.top], road(each.top, each.rows)) for each in roads],
        listed={label: measures.columns[label] for label in measures.listed},
        inputs=_input_differences(subject, places),
        parts=_parts_by_class(subject),
        part_names=PART_NAMES,
        zones=_winners_and_losers(subject),
        junctions=junctions.listing if junctions else None,
        zone_traffic=zone_traffic,
        widening=_widening(subject, places),
        charts={"Convergence": inline(plot_convergence(subject)), "Flows": inline(plot_flows(subject))},
        settings=settings,
        differing={key: values for key, values in settings.items() if values[0] != values[-1] and key not in _OUTCOMES},
        # This comes last, as it waits for the routes.
        data=map_data(subject, measures, routes, scheme, junctions.data if junctions else None),
    )


def _settings_table(results: Sequence[Result]) -> dict[str, list[str]]:
    """Return each setting's value in each result, as text. It is empty where a result lacks the setting."""
    by_result = [dict(_flattened(result.settings)) for result in results]
    keys = dict.fromkeys(key for settings in by_result for key in settings)
    return {key: [settings.get(key, "") for settings in by_result] for key in keys}


def _input_differences(subject: Subject, places: Places) -> dict[str, Any] | None:
    """Return the first differences between two results' inputs, and how many more there are."""
    if isinstance(subject, Result):
        return None
    listed = differences_of(subject)[:_DIFFERENCES_LISTED]
    rows: list[tuple[str, str, Place]] = []
    general = []
    for difference in listed:
        change = difference.in_words(subject.b)
        if difference.signed_id is None:
            rows.append(("the whole model", change, {"title": "the whole model", "lines": [change]}))
            general.append(change)
        else:
            rows.append((difference.place, change, places.link(difference.signed_id)))
    return {"listed": rows, "general": general, "more": len(subject.differences) - len(listed)}


def _parts_by_class(subject: Subject) -> list[tuple[str, pd.Series, Place]] | None:
    """Return the parts of each class's benefit, if there are several classes and the parts are known."""
    if isinstance(subject, Result) or subject.parts is None or len(subject.parts) < 2:
        return None
    rows = with_sum_without_choice(subject.parts).dropna().round(6).iterrows()
    return [(name, row, {"measure": f"Class {name} in B", "title": f"Class {name}"}) for name, row in rows]


def _winners_and_losers(subject: Subject) -> list[dict[str, Any]] | None:
    """Group the zones as better off, worse off and little changed. Each group lists its first, and sums the rest.

    Zones with little change are listed only if there are no others.
    """
    if isinstance(subject, Result) or subject.zones is None:
        return None
    zones = quoted_zones(subject).sort_values("benefit", key=abs, ascending=False, kind="stable")
    outcome = outcomes(zones)
    groups = []
    for title, sign, listed in (
        ("Better off", 1, _ZONES_LISTED),
        ("Worse off", -1, _ZONES_LISTED),
        ("Little change", 0, 0 if outcome.any() else _ZONES_LISTED),
    ):
        group = zones[outcome == sign]
        groups.append(
            {
                "title": f"{title}: {len(group)} of {len(zones)} zones",
                "listed": list(group.iloc[:listed].itertuples()),
                "others": sorted(group.zone_id.iloc[listed:]),
                "rest": group.benefit.iloc[listed:].sum(),
            }
        )
    return groups


def _widening(subject: Subject, places: Places) -> dict[str, Any] | None:
    """Return the best and the worst links to widen, each from the largest effect down, for `assets/widening.html`."""
    if not isinstance(subject, Result) or not inside(subject).has_companion(SENSITIVITIES):
        return None
    links = subject.sensitivities()
    links = links.merge(subject.links[["link_id", "direction", "a_node", "b_node"]])
    listed = {}
    for effect in ("better", "worse"):
        roads = main_roads(links, links.saving.where(links.widening == effect, 0.0).to_numpy(), _ROADS_LISTED)
        rows = links.iloc[[each.top for each in roads]].itertuples()
        listed[effect] = [(link, places.link(link.link_id * link.direction)) for link in rows]
    return listed | {"worse_count": int((links.widening == "worse").sum()), "colour": WORSE}


def _notes(result: Result) -> list[str]:
    notes = [] if result.converged else ["This run did not converge."]
    notes += result.notes
    for name, user_class in inside(result).record.classes.items():
        if unassigned := user_class.unassigned_trips:
            notes.append(f"{amount(unassigned)} trips of class '{name}' had no route, and are not shown.")
    return notes


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each setting. A nested setting's name starts with those of its parents."""
    for key, value in settings.items():
        if value is None or key in _NOT_SETTINGS:
            continue
        if isinstance(value, Mapping):
            yield from _flattened(value, prefix if key == "Classes" else f"{prefix}{key} › ")
        else:
            yield prefix + key, _setting_text(value)


def _setting_text(value: object) -> str:
    if isinstance(value, float):
        return amount(value) if value >= 1000 else f"{value:.6g}"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return str(value)
