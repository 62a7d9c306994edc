"""The HTML report: one file, which needs no network."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from aeq_cmm.analysis.comparison import Comparison
from aeq_cmm.analysis.headlines import headlines
from aeq_cmm.analysis.result import Result, has_companion
from aeq_cmm.errors import amount
from aeq_cmm.files import PathLike, write_file
from aeq_cmm.project.names import SENSITIVITIES
from aeq_cmm.views.bands import ROAD, WORSE, Bands, Subject, bands_of
from aeq_cmm.views.figures import inline, plot_convergence, plot_flows
from aeq_cmm.views.templates import render

_GRID = 1_000_000  # the map's coordinates are whole numbers up to this
_LISTED = 15
_RESULT_COLUMNS = {"flow": "Vehicles", "pce": "PCE", "voc": "Volume / capacity", "time": "Time"}
_COMPARISON_COLUMNS = {
    "flow_a": "Vehicles in A",
    "flow_b": "Vehicles in B",
    "flow_difference": "Difference",
    "percent": "Percent",
    "geh": "GEH",
    "voc_b": "Volume / capacity in B",
}
_NOT_SETTINGS = {"Computer name", "Procedure ID", "Route digest", "save_path_files", "path_file_feather_format"}


def write_report(subject: Subject, path: PathLike) -> Path:
    """Write a page with the headline figures, a map, the main links, the convergence and the settings."""
    bands, single = bands_of(subject), isinstance(subject, Result)
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    columns = _RESULT_COLUMNS if single else _COMPARISON_COLUMNS
    settings = [dict(_flattened(result.settings)) for result in results]
    rank = bands.links.voc.to_numpy() if single else bands.share
    page = render(
        "report.html",
        subject=subject,
        results=results,
        cards=headlines(subject),
        notes=subject.notes if isinstance(subject, Comparison) else _notes(subject),
        bands=bands,
        data=_map_data(bands, columns) | {"listed": np.argsort(-rank, kind="stable")[:_LISTED].tolist()},
        widening=_widening(subject),
        charts={"Convergence": inline(plot_convergence(subject)), "Flows": inline(plot_flows(subject))},
        settings={key: [side.get(key, "") for side in settings] for side in settings for key in side},
    )
    return write_file(path, page)


def _widening(subject: Subject) -> dict[str, Any] | None:
    """What `assets/widening.html` lists: the best links to widen and the worst, each from the largest effect down."""
    if not isinstance(subject, Result) or not has_companion(subject, SENSITIVITIES):
        return None
    links = subject.sensitivities()
    better, worse = links[links.widening == "better"], links[links.widening == "worse"].iloc[::-1]
    return {
        "better": list(better.head(_LISTED).itertuples()),
        "worse": list(worse.head(_LISTED).itertuples()),
        "worse_count": len(worse),
        "colour": WORSE,
    }


def _notes(result: Result) -> list[str]:
    notes = ([] if result.converged else ["This run did not converge."]) + result.notes
    for name, given in result.settings.get("Classes", {}).items():
        if lost := given.get("Unassigned trips"):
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


def _map_data(bands: Bands, columns: Mapping[str, str]) -> dict[str, Any]:
    """What `assets/map.js` draws."""
    links, lines = bands.links, bands.flat_lines()
    west, south, east, north = shapely.total_bounds(lines)
    step = (max(east - west, north - south) or 1.0) / _GRID
    points, owner = shapely.get_coordinates(shapely.simplify(lines, 10 * step), return_index=True)
    values = {
        label: [float(f"{v:.6g}") if np.isfinite(v) else None for v in links[name]] for name, label in columns.items()
    }
    return {
        "points": np.rint((points - [west, north]) / [step, -step]).astype(int).ravel().tolist(),
        "start": np.searchsorted(owner, np.arange(len(lines) + 1)).tolist(),
        "share": bands.share.round(4).tolist(),
        "shade": bands.shade.tolist(),
        "colours": [shade.colour for shade in bands.shades],
        "road": ROAD,
        "link": (links.link_id.astype(str) + np.where(links.direction > 0, " AB", " BA")).tolist(),
        "name": links.name.tolist(),
        "columns": list(values.items()),
    }
