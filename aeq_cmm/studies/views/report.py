"""The HTML report: one file, which needs no network."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from aeq_cmm.common.files import PathLike, write_file
from aeq_cmm.data.project.names import SENSITIVITIES
from aeq_cmm.errors import amount
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.headlines import headlines
from aeq_cmm.studies.analysis.result import Result, has_companion, record_of
from aeq_cmm.studies.views.bands import WORSE, Subject
from aeq_cmm.studies.views.figures import inline, plot_convergence, plot_flows
from aeq_cmm.studies.views.page.map_data import map_data
from aeq_cmm.studies.views.page.measures import Measures
from aeq_cmm.studies.views.page.packing import script
from aeq_cmm.studies.views.page.roads import main_roads
from aeq_cmm.studies.views.templates import render

_LISTED, _ZONES_LISTED = 15, 8
_NOT_SETTINGS = {"Computer name", "Procedure ID", "Route digest", "save_path_files", "path_file_feather_format"}
_OUTCOMES = {"RGap", "Route gap", "Routes", "Base run", "Sampling error", "Draws"}  # which always differ


def write_report(subject: Subject, path: PathLike, *, routes: Sequence[tuple[int, int]] = ()) -> Path:
    """Write a page with the headline figures, a map that says who uses each road, the main roads and the settings.

    The page offers the `routes` of some (origin, destination) pairs, and keeps them even if it has no room for all.
    """
    results, measures = [subject] if isinstance(subject, Result) else [subject.a, subject.b], Measures(subject)
    rank = subject.links.voc if isinstance(subject, Result) else subject.links.flow_difference.round(2)
    sides = [dict(_flattened(result.settings)) for result in results]
    settings = {key: [side.get(key, "") for side in sides] for side in sides for key in side}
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
        roads=[(road, subject.links.iloc[road.top]) for road in main_roads(subject.links, rank.to_numpy(), _LISTED)],
        listed={label: measures.columns[label] for label in measures.listed},
        zones=_winners(subject),
        widening=_widening(subject),
        charts={"Convergence": inline(plot_convergence(subject)), "Flows": inline(plot_flows(subject))},
        settings=settings,
        differing={key: both for key, both in settings.items() if both[0] != both[-1] and key not in _OUTCOMES},
    )
    return write_file(path, page)


def _winners(subject: Subject) -> dict[str, list[Any]] | None:
    if isinstance(subject, Result) or (zones := subject.zones) is None:
        return None
    gain = zones.benefit.round(2)
    gaining, losing = (
        zones[gain > 0].nlargest(_ZONES_LISTED, "benefit"),
        zones[gain < 0].nsmallest(_ZONES_LISTED, "benefit"),
    )
    return {
        f"Better off: {(gain > 0).sum()} of {len(zones)} zones": list(gaining.itertuples()),
        f"Worse off: {(gain < 0).sum()} of {len(zones)} zones": list(losing.itertuples()),
    }


def _widening(subject: Subject) -> dict[str, Any] | None:
    """What `assets/widening.html` lists: the best links to widen and the worst, each from the largest effect down."""
    if not isinstance(subject, Result) or not has_companion(subject, SENSITIVITIES):
        return None
    links = subject.sensitivities()
    links = links.merge(subject.links[["link_id", "direction", "a_node", "b_node"]])
    listed = {}
    for effect in ("better", "worse"):
        roads = main_roads(links, links.saving.where(links.widening == effect, 0.0).to_numpy(), _LISTED)
        listed[effect] = list(links.iloc[[road.top for road in roads]].itertuples())
    return listed | {"worse_count": int((links.widening == "worse").sum()), "colour": WORSE}


def _notes(result: Result) -> list[str]:
    notes = ([] if result.converged else ["This run did not converge."]) + result.notes
    for name, user_class in record_of(result).classes.items():
        if lost := user_class.unassigned_trips:
            notes.append(f"{amount(lost)} trips of class '{name}' had no route, and are not shown.")
    return notes


def _flattened(settings: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, above if key == "Classes" else f"{above}{key} › ")
        elif value is not None and key not in _NOT_SETTINGS:
            text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            yield (
                above + key,
                (amount(value) if value >= 1000 else f"{value:.6g}") if isinstance(value, float) else text,
            )
