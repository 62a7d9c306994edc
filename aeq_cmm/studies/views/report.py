"""The HTML report: one file, which needs no network."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from aeq_cmm.common.files import PathLike, write_file
from aeq_cmm.data.project.names import SENSITIVITIES
from aeq_cmm.data.units import HOURS
from aeq_cmm.errors import amount
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.differences import in_words
from aeq_cmm.studies.analysis.headlines import PART_NAMES, headlines
from aeq_cmm.studies.analysis.junction_delays import junctions_of
from aeq_cmm.studies.analysis.result import Result, has_companion, record_of
from aeq_cmm.studies.views.bands import WORSE, Subject
from aeq_cmm.studies.views.figures import inline, plot_convergence, plot_flows
from aeq_cmm.studies.views.page.map_data import map_data
from aeq_cmm.studies.views.page.measures import Measures
from aeq_cmm.studies.views.page.packing import script
from aeq_cmm.studies.views.page.roads import main_roads
from aeq_cmm.studies.views.templates import render

_ROADS_LISTED = 15
_ZONES_LISTED = 8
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


def write_report(subject: Subject, path: PathLike, *, routes: Sequence[tuple[int, int]] = ()) -> Path:
    """Write a page with the headline figures, a map that says who uses each road, the main roads and the settings.

    The page offers the `routes` of some (origin, destination) pairs, and keeps them even if it has no room for all.
    """
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    measures = Measures(subject)
    ranked_by = subject.links.voc if isinstance(subject, Result) else subject.links.flow_difference.round(2)
    roads = main_roads(subject.links, ranked_by.to_numpy(), _ROADS_LISTED)
    settings = _settings_table(results)
    page = render(
        "report.html",
        subject=subject,
        results=results,
        cards=headlines(subject.figures),
        notes=subject.notes if isinstance(subject, Comparison) else _notes(subject),
        data=map_data(subject, measures, routes),
        pairs=routes,
        units=measures.units,
        script=script(),
        roads=[(road, subject.links.iloc[road.top]) for road in roads],
        listed={label: measures.columns[label] for label in measures.listed},
        inputs=_input_differences(subject),
        parts=_parts_by_class(subject),
        part_names=PART_NAMES,
        zones=_winners_and_losers(subject),
        junctions=_worst_junctions(results[-1]),
        widening=_widening(subject),
        charts={"Convergence": inline(plot_convergence(subject)), "Flows": inline(plot_flows(subject))},
        settings=settings,
        differing={key: values for key, values in settings.items() if values[0] != values[-1] and key not in _OUTCOMES},
    )
    return write_file(path, page)


def _settings_table(results: Sequence[Result]) -> dict[str, list[str]]:
    """Return each setting's value in each result, as text. It is empty where a result lacks the setting."""
    by_result = [dict(_flattened(result.settings)) for result in results]
    keys = dict.fromkeys(key for settings in by_result for key in settings)
    return {key: [settings.get(key, "") for settings in by_result] for key in keys}


def _input_differences(subject: Subject) -> dict[str, Any] | None:
    """Return the first differences between two results' inputs, and how many more there are."""
    if isinstance(subject, Result):
        return None
    listed = subject.differences.head(_DIFFERENCES_LISTED)
    return {"listed": in_words(listed), "more": len(subject.differences) - len(listed)}


def _parts_by_class(subject: Subject) -> dict[str, Any] | None:
    """Return the parts of each class's benefit, if there are several classes and the parts are known."""
    if isinstance(subject, Result) or subject.parts is None or len(subject.parts) < 2:
        return None
    return dict(subject.parts.dropna().round(6).iterrows())


def _winners_and_losers(subject: Subject) -> dict[str, list[Any]] | None:
    """Return the zones that gain most and those that lose most, by the heading of their table."""
    if isinstance(subject, Result):
        return None
    zones = subject.zones
    if zones is None:
        return None
    gain = zones.benefit.round(2)
    gaining = zones[gain > 0].nlargest(_ZONES_LISTED, "benefit")
    losing = zones[gain < 0].nsmallest(_ZONES_LISTED, "benefit")
    return {
        f"Better off: {(gain > 0).sum()} of {len(zones)} zones": list(gaining.itertuples()),
        f"Worse off: {(gain < 0).sum()} of {len(zones)} zones": list(losing.itertuples()),
    }


def _worst_junctions(result: Result) -> dict[str, Any] | None:
    """Return the junctions that cost most time, for `assets/junctions.html`."""
    junctions = junctions_of(result)
    if junctions is None:
        return None
    return {
        "listed": list(junctions.head(_ROADS_LISTED).itertuples()),
        "count": len(junctions),
        "overloaded": int((junctions.voc > 1).sum()),
        "to_hours": HOURS[result.time_unit or "hours"],
    }


def _widening(subject: Subject) -> dict[str, Any] | None:
    """Return the best and the worst links to widen, each from the largest effect down, for `assets/widening.html`."""
    if not isinstance(subject, Result) or not has_companion(subject, SENSITIVITIES):
        return None
    links = subject.sensitivities()
    links = links.merge(subject.links[["link_id", "direction", "a_node", "b_node"]])
    listed = {}
    for effect in ("better", "worse"):
        roads = main_roads(links, links.saving.where(links.widening == effect, 0.0).to_numpy(), _ROADS_LISTED)
        listed[effect] = list(links.iloc[[road.top for road in roads]].itertuples())
    return listed | {"worse_count": int((links.widening == "worse").sum()), "colour": WORSE}


def _notes(result: Result) -> list[str]:
    notes = [] if result.converged else ["This run did not converge."]
    notes += result.notes
    for name, user_class in record_of(result).classes.items():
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
