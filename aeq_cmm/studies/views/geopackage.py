"""The map layers of a result or a comparison."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np

from aeq_cmm.common.files import PathLike
from aeq_cmm.data.project.names import SENSITIVITIES, TURNS
from aeq_cmm.errors import amount
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.result import Result, has_companion, saved_result
from aeq_cmm.studies.analysis.selecting import Selection, select, signed_ids
from aeq_cmm.studies.views.bands import BETTER, ROAD, WORSE, Bands, Subject, bands_of, select_link_bands
from aeq_cmm.studies.views.layers import WIDEST, Label, Layer, Rule, number, write_layers
from aeq_cmm.studies.views.zone_layer import zone_layer

_FAINTEST = 0.005  # the share of the widest band below which none is drawn
_LABELLED = 0.05  # and that below which none is labelled
_ROUTE_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")  # Okabe and Ito's
_BEND = "(line_interpolate_angle($geometry, length($geometry)) - line_interpolate_angle($geometry, 0) + 360) % 360"
_TURNS = (  # by the bend, in degrees clockwise
    ("ahead", "#0072b2", f"({_BEND} <= 35 OR {_BEND} > 325)"),
    ("right", "#009e73", f"{_BEND} > 35 AND {_BEND} <= 175"),
    ("back", "#cc79a7", f"{_BEND} > 175 AND {_BEND} <= 185"),
    ("left", "#e69f00", f"{_BEND} > 185 AND {_BEND} <= 325"),
)
_SELECTED = Rule("selected link", "#ffe600", '"selected"', mark="circle")
_CHANGES = (
    Rule("closed or removed link", "#e31a1c", "status IN ('closed', 'removed')", mark="cross_fill"),
    Rule("new or opened link", "#00c08b", "status IN ('added', 'opened')", mark="equilateral_triangle"),
    Rule("edited link", "#ffffff", '"edited"', mark="diamond"),
)


def write_geopackage(
    subject: Subject, path: PathLike, *, routes: Sequence[tuple[int, int]] = (), select_links: Sequence[str | int] = ()
) -> Path:
    """Write flows, any difference, and what was saved with them, as layers that carry their own QGIS styles.

    Args:
        subject: A `Result` or a `Comparison`.
        path: The file to write.
        routes: Adds a layer with the saved routes of each (origin, destination).
        select_links: Adds a layer with the vehicles that use each, by the saved routes: 29 for both directions of
            that link, '29AB' or '29BA' for one, and '29,48BA' for any of several.
    """
    return write_layers(layers_of(subject, routes, select(subject, select_links)), path, subject.name)


def layers_of(subject: Subject, pairs: Sequence[tuple[int, int]], selections: Sequence[Selection]) -> list[Layer]:
    """From the top of the map down. The first select link that was asked for is shown, or else the main layer."""
    sides = {"": subject} if isinstance(subject, Result) else {"_a": subject.a, "_b": subject.b}
    layers = [] if isinstance(subject, Result) else [_difference_layer(subject)]
    full = max(bands_of(result).full for result in sides.values())
    for side, result in sides.items():
        own = [
            _band_layer(f"flows{side}", "Flows", bands_of(result)._replace(full=full))._replace(shown=not side),
            *_asked_layers(side, result, selections),
            *_saved_layers(side, result),
            *(_route_layer(side, result, *pair) for pair in pairs),
        ]
        whose = f"{side[1].upper()}: {result.name}" if side else result.name
        layers += [layer._replace(title=f"{layer.title} ({whose})", time_unit=result.time_unit) for layer in own]
    if isinstance(subject, Comparison) and subject.zones is not None:
        layers.append(zone_layer(subject, subject.zones))
    layers = [layer._replace(name=re.sub(r"\W+", "_", layer.name)) for layer in layers]
    if asked := [layer for layer in layers if layer.shown and layer.name.startswith("select_link")]:
        chosen = max(reversed(asked), key=lambda layer: layer.features.flow.gt(0).any())
        layers = [layer._replace(shown=layer is chosen) for layer in layers]
    return list({layer.name: layer for layer in layers}.values())


def _difference_layer(comparison: Comparison) -> Layer:
    layer = _band_layer("difference", f"Change in flow ({comparison.name})", bands_of(comparison), _CHANGES)
    return layer._replace(shown=True, time_unit=comparison.time_unit)


def _asked_layers(side: str, result: Result, selections: Sequence[Selection]) -> Iterator[Layer]:
    """Each holds the whole network, and a query's bands have one scale in both results."""
    for place, one in enumerate(one for one in selections if one.result is result and one.links.selected.any()):
        full = max(select_link_bands(other.links).full for other in selections if other.name == one.name)
        bands = select_link_bands(one.links)._replace(links=one.links, full=full)
        layer = _band_layer(
            f"select_link{side}_on_{one.name.rstrip(')')}", f"Select link {one.name}", bands, [_SELECTED]
        )
        yield layer._replace(shown=place == 0)


def _saved_layers(side: str, result: Result) -> Iterator[Layer]:
    queries = saved_result(result).select_link_queries()
    for place, (stem, links) in enumerate(result.select_links().items(), 1):
        bands, title, marks = select_link_bands(links), stem, []
        if query := queries.get(stem):
            marked = links.assign(selected=signed_ids(links).isin(query.links))
            bands, marks = bands._replace(links=marked[marked.selected | (marked.flow > 0)]), [_SELECTED]
            title = f"'{query.query}' for {', '.join(dict.fromkeys([query.class_name, query.core]))}"
        yield _band_layer(f"select_link{side}_{place}_{stem}", f"Select link {title}", bands, marks)
    if has_companion(result, TURNS) and len(turns := result.turn_flows().dropna()):
        yield _turn_layer(f"turns{side}", turns)
    if has_companion(result, SENSITIVITIES) and len(links := result.sensitivities()):
        yield _sensitivity_layer(f"sensitivities{side}", links)


def _band_layer(name: str, title: str, bands: Bands, marks: Sequence[Rule] = ()) -> Layer:
    """The widest are drawn first, so that none hides a narrow one."""
    size, rules = f'abs("{bands.width_field}")', []
    width = f"{size} / {bands.full!r} * {WIDEST}"
    for shade in bands.shades:
        tests = [
            f'"{bands.colour_field}" {sign} {bound}'
            for sign, bound in ((">", shade.low), ("<=", shade.high))
            if np.isfinite(bound)
        ]
        shown = " AND ".join([f"{size} > {_FAINTEST * bands.full!r}", *tests])
        label = f"V/C {shade.label}" if bands.colour_field == "voc" else shade.label
        rules.append(Rule(label, shade.colour, shown, width, f"0.1 + {width} / 2"))
    road = Rule(f"road ({WIDEST} mm of band is {amount(bands.full)} vehicles)", ROAD)
    text = number(bands.width_field, bands.full, signed=bands.width_field != "flow")
    values = Label(text, f"{size} > {_LABELLED * bands.full!r}", f"0.2 + {width}")
    return Layer(name, title, bands.links, [road, *rules, *marks], f"-{size}", values)


def _turn_layer(name: str, turns: gpd.GeoDataFrame) -> Layer:
    """The widest are drawn first, so that a narrow band shows on top where they share a link."""
    width = f'0.15 + "flow" / {float(turns.flow.max())!r} * {WIDEST}'
    rules = [Rule(label, colour, bend, width, f"0.1 + ({width}) / 2") for label, colour, bend in _TURNS]
    return Layer(
        name, "Turns", turns, rules, '-"flow"', Label(number("flow", turns.flow.max()), distance=f"0.2 + {width}")
    )


def _sensitivity_layer(name: str, links: gpd.GeoDataFrame) -> Layer:
    """Links where widening does harm are drawn last, and never too thin to see."""
    full = float(links.saving.abs().max()) or 1.0
    rules = [Rule(f"road ({WIDEST} mm of band is {amount(full)} of vehicle-time, for 10% more capacity)", ROAD)]
    for effect, label, colour, least in (
        ("better", "widening saves time", BETTER, 0.0),
        ("worse", "widening makes things worse", WORSE, 1.0),
    ):
        width = f'max({least}, abs("saving") / {full!r} * {WIDEST})'
        rules.append(Rule(label, colour, f"widening = '{effect}'", width, f"0.1 + {width} / 2"))
    values = Label(number("saving", full, signed=True), f'abs("saving") > {_LABELLED * full!r}', f"0.2 + {width}")
    order = f"(widening = 'worse') * 2 - abs(saving) / {full!r}"
    return Layer(name, "Saving from widening", links, rules, order, values)


def _route_layer(side: str, result: Result, origin: int, destination: int) -> Layer:
    """Routes lie side by side, the likeliest innermost, so that none hides another where they overlap."""
    routes = result.routes(origin, destination)
    routes = routes.sort_values(["class", "probability"], ascending=[True, False], ignore_index=True)
    routes = routes.assign(route=routes.index + 1, links=[" ".join(map(str, links)) for links in routes.links])
    widths = 0.25 + WIDEST * routes.flow / routes.flow.sum()
    rules = [
        Rule(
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
    name, title = f"routes{side}_{origin}_to_{destination}", f"Routes from {origin} to {destination}"
    return Layer(name, title, routes, rules)
