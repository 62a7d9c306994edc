"""A GeoPackage whose layers carry their own QGIS styles."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from aeq_cmm.analysis.result import Result, has_companion
from aeq_cmm.errors import amount
from aeq_cmm.files import PathLike, replacing
from aeq_cmm.formats.gpkg import write_gpkg
from aeq_cmm.project.names import SENSITIVITIES, TURNS
from aeq_cmm.views.bands import BETTER, ROAD, WORSE, Bands, Subject, bands_of, select_link_bands
from aeq_cmm.views.templates import FORMAT_VERSION, render

_WIDEST = 3.5  # millimetres
_FAINTEST = 0.005  # the share of the widest band below which none is drawn
_ROUTE_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")  # Okabe and Ito's
_BEND = "(line_interpolate_angle($geometry, length($geometry)) - line_interpolate_angle($geometry, 0) + 360) % 360"
_TURNS = (  # by the bend, in degrees clockwise
    ("ahead", "#0072b2", f"({_BEND} <= 35 OR {_BEND} > 325)"),
    ("right", "#009e73", f"{_BEND} > 35 AND {_BEND} <= 175"),
    ("back", "#cc79a7", f"{_BEND} > 175 AND {_BEND} <= 185"),
    ("left", "#e69f00", f"{_BEND} > 185 AND {_BEND} <= 325"),
)


class _Rule(NamedTuple):
    """Filters, widths and offsets are QGIS expressions."""

    label: str
    colour: str
    filter: str = ""
    width: str = ""
    offset: str = ""


class _Layer(NamedTuple):
    name: str
    features: gpd.GeoDataFrame
    rules: list[_Rule]
    order: str = ""


def write_geopackage(subject: Subject, path: PathLike, *, routes: Sequence[tuple[int, int]] = ()) -> Path:
    """Write flows, any difference, what was saved with them, and the routes of some (origin, destination) pairs."""
    layers = {
        re.sub(r"\W+", "_", layer.name): (layer.features, render("style.qml", rules=layer.rules, order=layer.order))
        for layer in _layers(subject, routes)
    }
    with replacing(path) as draft:
        write_gpkg(draft, layers, f"{subject.name} (aeq_cmm format version {FORMAT_VERSION})")
    return Path(path)


def _layers(subject: Subject, pairs: Sequence[tuple[int, int]]) -> Iterator[_Layer]:
    sides = {"": subject} if isinstance(subject, Result) else {"_a": subject.a, "_b": subject.b}
    if not isinstance(subject, Result):
        yield _band_layer("difference", bands_of(subject))
    full = max(bands_of(result).full for result in sides.values())
    for side, result in sides.items():
        yield _band_layer(f"flows{side}", bands_of(result)._replace(full=full))
        for place, (stem, links) in enumerate(result.select_links().items(), 1):
            yield _band_layer(f"select_link{side}_{place}_{stem}", select_link_bands(links))
        if has_companion(result, TURNS) and len(turns := result.turn_flows().dropna()):
            yield _turn_layer(f"turns{side}", turns)
        if has_companion(result, SENSITIVITIES) and len(links := result.sensitivities()):
            yield _sensitivity_layer(f"sensitivities{side}", links)
        for origin, destination in pairs:
            yield _route_layer(f"routes{side}_{origin}_to_{destination}", result.routes(origin, destination))


def _band_layer(name: str, bands: Bands) -> _Layer:
    size, rules = f'abs("{bands.width_field}")', []
    width = f"{size} / {bands.full!r} * {_WIDEST}"
    for shade in bands.shades:
        tests = [
            f'"{bands.colour_field}" {sign} {bound}'
            for sign, bound in ((">", shade.low), ("<=", shade.high))
            if np.isfinite(bound)
        ]
        shown = " AND ".join([f"{size} > {_FAINTEST * bands.full!r}", *tests])
        label = f"V/C {shade.label}" if bands.colour_field == "voc" else shade.label
        rules.append(_Rule(label, shade.colour, shown, width, f"0.1 + {width} / 2"))
    road = _Rule(f"road ({_WIDEST} mm of band is {amount(bands.full)} vehicles)", ROAD)
    return _Layer(name, bands.links, [road, *rules], size)


def _turn_layer(name: str, turns: gpd.GeoDataFrame) -> _Layer:
    """The widest are drawn first, so that a narrow band shows on top where they share a link."""
    width = f'0.15 + "flow" / {float(turns.flow.max())!r} * {_WIDEST}'
    rules = [_Rule(label, colour, bend, width, f"0.1 + ({width}) / 2") for label, colour, bend in _TURNS]
    return _Layer(name, turns, rules, '-"flow"')


def _sensitivity_layer(name: str, links: gpd.GeoDataFrame) -> _Layer:
    """Links where widening does harm are drawn last, and never too thin to see."""
    full = float(links.saving.abs().max()) or 1.0
    rules = [_Rule(f"road ({_WIDEST} mm of band is {amount(full)} of vehicle-time, for 10% more capacity)", ROAD)]
    for effect, label, colour, least in (
        ("better", "widening saves time", BETTER, 0.0),
        ("worse", "widening makes things worse", WORSE, 1.0),
    ):
        width = f'max({least}, abs("saving") / {full!r} * {_WIDEST})'
        rules.append(_Rule(label, colour, f"widening = '{effect}'", width, f"0.1 + {width} / 2"))
    return _Layer(name, links, rules, "widening = 'worse'")


def _route_layer(name: str, routes: gpd.GeoDataFrame) -> _Layer:
    """Routes lie side by side, the likeliest innermost, so that none hides another where they overlap."""
    routes = routes.sort_values(["class", "probability"], ascending=[True, False], ignore_index=True)
    routes = routes.assign(route=routes.index + 1, links=[" ".join(map(str, links)) for links in routes.links])
    widths = 0.25 + _WIDEST * routes.flow / routes.flow.sum()
    rules = [
        _Rule(
            f"{class_name}, route {route}: {share:.1%}",
            _ROUTE_COLOURS[(route - 1) % len(_ROUTE_COLOURS)],
            f'"route" = {route}',
            f"{width:.3f}",
            f"{edge - width / 2:.3f}",
        )
        for class_name, route, share, width, edge in zip(
            routes["class"], routes.route, routes.probability, widths, widths.cumsum(), strict=True
        )
    ]
    return _Layer(name, routes, rules)
