"""The HTML report: one file, which needs no network."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from aeq_cmm.common.files import PathLike, write_file
from aeq_cmm.common.wording import amount
from aeq_cmm.reports import report_tables
from aeq_cmm.reports.bands import Subject
from aeq_cmm.reports.figures import inline, plot_convergence, plot_flows
from aeq_cmm.reports.junctions.table import movement_table
from aeq_cmm.reports.junctions.views import junction_views
from aeq_cmm.reports.map.map_data import map_data
from aeq_cmm.reports.map.measures import Measures
from aeq_cmm.reports.map.payload import script
from aeq_cmm.reports.map.places import Places
from aeq_cmm.reports.map.routes import start_reading
from aeq_cmm.reports.map.scheme import SchemeMarks
from aeq_cmm.reports.opening import OfStudy, comparison_opening, result_opening
from aeq_cmm.reports.pages import render
from aeq_cmm.reports.zone_traffic import zone_traffic_view
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.result import Result
from aeq_cmm.results.select_zone import ZoneTraffic, select_zone_traffic

_NOT_SETTINGS = {
    "Computer name",
    "Title",
    "Sampling deviations",
    "Precision to halve errors",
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
    "Case › Scheme",
    "Case › Adds trips",
}  # differ in any two runs


def write_report(
    subject: Subject, path: PathLike, *, routes: Sequence[tuple[int, int]] = (), select_zones: Sequence[str | int] = ()
) -> Path:
    """Write a page with the headline figures, a map that says who uses each road, the main roads and the settings.

    Args:
        subject: A `Result` or a `Comparison`.
        path: The file to write.
        routes: The page offers the routes of these (origin, destination) pairs, and keeps them even if it has no room
            for all.
        select_zones: The page shows each of these zones' own traffic, on roads and at junctions.

    Returns:
        The path of the page.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        aeq_cmm.write_report(result, "base.html")
        ```
    """
    traffic = select_zone_traffic(subject, select_zones)
    return write_file(path, report_page(subject, routes, traffic, movement_table(subject, traffic)))


def report_page(
    subject: Subject,
    routes: Sequence[tuple[int, int]],
    traffic: Sequence[ZoneTraffic],
    movements: pd.DataFrame | None,
    study: OfStudy | None = None,
) -> str:
    """Return the page of `write_report`, given the selected zones' traffic and the `movement_table`."""
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    for result in results:
        start_reading(result, routes)
    measures = Measures(subject)
    places = Places(subject.links)
    scheme = SchemeMarks(subject, places) if isinstance(subject, Comparison) else None
    groups = scheme.groups() if scheme else []
    opening, cards = (
        result_opening(subject) if isinstance(subject, Result) else comparison_opening(subject, groups, study)
    )
    junctions = None if movements is None else junction_views(subject, movements, traffic)
    if junctions:
        measures.add_spots(junctions.spots)
    last_result_first = sorted(traffic, key=lambda each: each.result is not results[-1])
    zone_traffic = [zone_traffic_view(subject, each, measures) for each in last_result_first]
    settings = _settings_table(results)
    return render(
        "report.html",
        opening=opening,
        study=study,
        other_cards=cards,
        has_time_unit=subject.time_unit is not None,
        scheme=groups,
        pairs=routes,
        units=measures.units,
        script=script(),
        roads=report_tables.roads(subject, measures),
        inputs=report_tables.input_differences(subject, places),
        parts=report_tables.parts_by_class(subject, measures.units),
        zones=report_tables.winners_and_losers(subject, measures.units),
        junctions=junctions.listing if junctions else None,
        zone_traffic=zone_traffic,
        widening=report_tables.widening(subject, places, measures.units),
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
