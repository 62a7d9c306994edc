"""The map layers of a result or a comparison."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np

from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import amount
from aeq_cmm.inputs.bearings import AHEAD, LEFT, RIGHT, U_TURN
from aeq_cmm.project.names import SENSITIVITIES, TURNS
from aeq_cmm.reports.bands import (
    BETTER,
    LOAD,
    ROAD,
    SHARE,
    WORSE,
    Bands,
    Shade,
    Subject,
    bands_of,
    keeps_left,
    select_link_bands,
)
from aeq_cmm.reports.gis.styles import WIDEST, Label, Layer, Rule, number, write_layers
from aeq_cmm.reports.gis.zones import zone_layer
from aeq_cmm.results.comparison import Comparison, compared_results
from aeq_cmm.results.junctions import junctions_of
from aeq_cmm.results.movements import movements_of, with_streets
from aeq_cmm.results.result import Result, inside
from aeq_cmm.results.select_link import Selection, select, signed_ids
from aeq_cmm.results.select_zone import ZoneTraffic, select_zone_traffic

_FAINTEST = 0.005  # the share of the widest band below which none is drawn
_LABELLED = 0.05  # the share of the widest band below which none is labelled
_ROUTE_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")  # Okabe and Ito's
_TURNS = (  # a label, a colour and the kind of turn
    ("ahead", "#0072b2", AHEAD),
    ("right", "#009e73", RIGHT),
    ("back", "#cc79a7", U_TURN),
    ("left", "#e69f00", LEFT),
)
_SELECTED = Rule("selected link", "#ffe600", '"selected"', mark="circle")
# A link that no class can use has no time. It is not marked if that holds in both results.
_LOST = "status IN ('closed', 'removed') AND time_a IS NOT NULL"
_GAINED = "status IN ('added', 'opened') AND time_b IS NOT NULL"
_CHANGES = (
    Rule("closed or removed link", "#e31a1c", _LOST, mark="cross_fill"),
    Rule("new or opened link", "#00c08b", _GAINED, mark="equilateral_triangle"),
    Rule("edited link", "#ffffff", '"edited"', mark="diamond"),
)


def write_geopackage(
    subject: Subject,
    path: PathLike,
    *,
    routes: Sequence[tuple[int, int]] = (),
    select_links: Sequence[str | int] = (),
    select_zones: Sequence[str | int] = (),
) -> Path:
    """Write flows, any difference, and what was saved with them, as layers that carry their own QGIS styles.

    Args:
        subject: A `Result` or a `Comparison`.
        path: The file to write.
        routes: Adds a layer with the saved routes of each (origin, destination).
        select_links: Adds a layer with the vehicles that use each, by the saved routes: 29 for both directions of
            that link, '29AB' or '29BA' for one, and '29,48BA' for any of several.
        select_zones: Adds layers with the vehicles that leave and reach each zone, on links and on turns, and their
            share of each flow. These too come from the saved routes.

    Returns:
        The path of the file.

    Example:
        ```python
        result = aeq_cmm.load_result("town", "base")
        aeq_cmm.write_geopackage(result, "flows.gpkg", select_links=["29AB"])
        ```
    """
    selections, traffic = select(subject, select_links), select_zone_traffic(subject, select_zones)
    return write_layers(layers_of(subject, routes, selections, traffic), path, subject.name)


def layers_of(
    subject: Subject,
    pairs: Sequence[tuple[int, int]],
    selections: Sequence[Selection],
    traffic: Sequence[ZoneTraffic] = (),
) -> list[Layer]:
    """Return the layers from the top of the map down.

    If select links or zones were asked for, only the first starts visible. Otherwise the main layers do.
    """
    results = {"": subject} if isinstance(subject, Result) else {"_a": subject.a, "_b": subject.b}  # by name suffix
    layers = [] if isinstance(subject, Result) else [_difference_layer(subject)]
    compared = dict(zip(results, [subject] if isinstance(subject, Result) else compared_results(subject), strict=True))
    full = max(bands_of(result).full for result in compared.values())
    for suffix, result in results.items():
        flow_layer = _band_layer(f"flows{suffix}", "Flows", bands_of(compared[suffix])._replace(full=full))
        junctions = junctions_of(result)
        result_layers = [
            *([] if junctions is None else [_junction_layer(f"junctions{suffix}", junctions, shown=not suffix)]),
            flow_layer._replace(shown=not suffix),
            *_selection_layers(suffix, result, selections),
            *_zone_traffic_layers(suffix, result, traffic),
            *_saved_layers(suffix, result),
            *(_route_layer(suffix, result, *pair) for pair in pairs),
        ]
        source = f"{suffix[1].upper()}: {result.name}" if suffix else result.name
        layers += [
            layer._replace(title=f"{layer.title} ({source})", time_unit=result.time_unit) for layer in result_layers
        ]
    if isinstance(subject, Comparison) and subject.zones is not None:
        layers.append(zone_layer(subject, subject.zones))
    on_left = keeps_left(subject)
    layers = [layer._replace(name=re.sub(r"\W+", "_", layer.name), on_left=on_left) for layer in layers]

    # Each result offers its first select link and zone. Show B's, unless only A's has any flow.
    offered = [layer for layer in layers if layer.shown and layer.name.startswith("select_")]
    if offered:
        visible = max(reversed(offered), key=lambda layer: layer.features.flow.gt(0).any())
        layers = [layer._replace(shown=layer is visible) for layer in layers]
    return list({layer.name: layer for layer in layers}.values())


def _difference_layer(comparison: Comparison) -> Layer:
    layer = _band_layer("difference", f"Change in flow ({comparison.name})", bands_of(comparison), _CHANGES)
    return layer._replace(shown=True, time_unit=comparison.time_unit)


def _selection_layers(suffix: str, result: Result, selections: Sequence[Selection]) -> Iterator[Layer]:
    """Yield a layer of the whole network for each select link asked for. A query has one scale in both results."""
    in_result = (selection for selection in selections if selection.result is result and selection.links.selected.any())
    for position, selection in enumerate(in_result):
        name = selection.name
        full = max(select_link_bands(namesake.links).full for namesake in selections if namesake.name == name)
        bands = select_link_bands(selection.links)._replace(links=selection.links, full=full)
        title = _title_on_routes(f"Select link {name}", result)
        layer = _band_layer(f"select_link{suffix}_on_{name.rstrip(')')}", title, bands, [_SELECTED])
        yield layer._replace(shown=position == 0)


def _zone_traffic_layers(suffix: str, result: Result, traffic: Sequence[ZoneTraffic]) -> Iterator[Layer]:
    """Yield a layer of links and one of turns for each selected zone. A zone has one scale in both results."""
    for position, zone in enumerate(each for each in traffic if each.result is result):
        full = max(float(namesake.links.flow.max()) for namesake in traffic if namesake.name == zone.name) or 1.0
        bands = Bands(zone.links, "flow", full, "share", "Share of all traffic", SHARE)
        title = _title_on_routes(f"Traffic of zone {zone.name}", result)
        yield _band_layer(f"select_zone{suffix}_{zone.name}", title, bands)._replace(shown=position == 0)
        if len(zone.turns):
            layer = _turn_layer(f"select_zone_turns{suffix}_{zone.name}", with_streets(result, zone.turns))
            yield layer._replace(title=_title_on_routes(f"Turns of zone {zone.name}", result))


def _title_on_routes(title: str, result: Result) -> str:
    """Return the title of a layer that is made from a result's saved routes. It says if they are a sample."""
    return f"{title}, estimated from a sample of travellers" if inside(result).record.routes_are_sample else title


def _saved_layers(suffix: str, result: Result) -> Iterator[Layer]:
    """Yield layers for the select links, turn flows and sensitivities that were saved with a result."""
    queries = inside(result).saved.select_link_queries()
    for position, (stem, links) in enumerate(result.select_links().items(), 1):
        bands = select_link_bands(links)
        title = stem
        marks: list[Rule] = []
        if query := queries.get(stem):
            marked = links.assign(selected=signed_ids(links).isin(query.links))
            bands = bands._replace(links=marked[marked.selected | (marked.flow > 0)])
            marks = [_SELECTED]
            title = f"'{query.query}' for {', '.join(dict.fromkeys([query.class_name, query.core]))}"
        yield _band_layer(f"select_link{suffix}_{position}_{stem}", f"Select link {title}", bands, marks)
    if inside(result).has_companion(TURNS):
        turns = movements_of(result)
        if turns.flow.any():
            yield _turn_layer(f"turns{suffix}", turns)
    if inside(result).has_companion(SENSITIVITIES):
        links = result.sensitivities()
        if len(links):
            yield _sensitivity_layer(f"sensitivities{suffix}", links)


def _band_layer(name: str, title: str, bands: Bands, marks: Sequence[Rule] = ()) -> Layer:
    """Return a layer of bands. The widest are drawn first, so that none hides a narrow one."""
    size = f'abs("{bands.width_field}")'
    width = f"{size} / {bands.full!r} * {WIDEST}"
    rules = []
    for shade in bands.shades:
        conditions = filter(None, (f"{size} > {_FAINTEST * bands.full!r}", _within(bands.colour_field, shade)))
        legend = f"V/C {shade.label}" if bands.colour_field == "voc" else shade.label
        rules.append(Rule(legend, shade.colour, " AND ".join(conditions), width, f"0.1 + {width} / 2"))
    road = Rule(f"road ({WIDEST} mm of band is {amount(bands.full)} vehicles)", ROAD)
    text = number(bands.width_field, bands.full, signed=bands.width_field != "flow")
    label = Label(text, f"{size} > {_LABELLED * bands.full!r}", f"0.2 + {width}")
    return Layer(name, title, bands.links, [road, *rules, *marks], order=f"-{size}", label=label)


def _turn_layer(name: str, turns: gpd.GeoDataFrame) -> Layer:
    """Return a layer of turn flows. The widest are drawn first, so that a narrow one shows where they share a link."""
    width = f'0.15 + "flow" / {float(turns.flow.max())!r} * {WIDEST}'
    rules = [Rule(legend, colour, f"kind = '{kind}'", width, f"0.1 + ({width}) / 2") for legend, colour, kind in _TURNS]
    label = Label(number("flow", turns.flow.max()), distance=f"0.2 + {width}")
    return Layer(name, "Turns", turns, rules, order='-"flow"', label=label)


def _junction_layer(name: str, junctions: gpd.GeoDataFrame, *, shown: bool) -> Layer:
    """Return a layer of discs, whose areas are the time that is lost at each junction."""
    full = float(junctions.total_delay.max()) or 1.0
    size = f'0.8 + sqrt("total_delay" / {full!r}) * {2 * WIDEST}'
    rules = [
        Rule(f"worst turn's V/C {shade.label}", shade.colour, _within("voc", shade) or "TRUE", size) for shade in LOAD
    ]
    return Layer(name, "Delay at junctions", junctions, rules, order='-"total_delay"', shown=shown)


def _within(field: str, shade: Shade) -> str:
    """Return the filter for the features that have a shade. It is empty if all have."""
    bounds = ((">", shade.low), ("<=", shade.high))
    return " AND ".join(f'"{field}" {sign} {bound}' for sign, bound in bounds if np.isfinite(bound))


def _sensitivity_layer(name: str, links: gpd.GeoDataFrame) -> Layer:
    """Return a layer of savings from widening. Links where it does harm are drawn last, and never too thin to see."""
    full = float(links.saving.abs().max()) or 1.0
    rules = [Rule(f"road ({WIDEST} mm of band is {amount(full)} of vehicle-time, for 10% more capacity)", ROAD)]
    for effect, legend, colour, min_width in (
        ("better", "widening saves time", BETTER, 0.0),
        ("worse", "widening makes things worse", WORSE, 1.0),
    ):
        width = f'max({min_width}, abs("saving") / {full!r} * {WIDEST})'
        rules.append(Rule(legend, colour, f"widening = '{effect}'", width, f"0.1 + {width} / 2"))
    label = Label(number("saving", full, signed=True), f'abs("saving") > {_LABELLED * full!r}', f"0.2 + {width}")
    order = f"(widening = 'worse') * 2 - abs(saving) / {full!r}"
    return Layer(name, "Saving from widening", links, rules, order, label)


def _route_layer(suffix: str, result: Result, origin: int, destination: int) -> Layer:
    """Return a layer of one pair's routes. They lie side by side, the likeliest innermost, so that all can be seen."""
    routes = result.routes(origin, destination)
    routes = routes.sort_values(["class", "probability"], ascending=[True, False], ignore_index=True)
    routes = routes.assign(route=routes.index + 1, links=[" ".join(map(str, links)) for links in routes.links])
    widths = 0.25 + WIDEST * routes.flow / routes.flow.sum()
    rules = [
        Rule(
            label=f"{class_name}, route {route}: {share:.1%}",
            colour=_ROUTE_COLOURS[(route - 1) % len(_ROUTE_COLOURS)],
            filter=f'"route" = {route}',
            width=f"{width:.3f}",
            offset=f"{outer_edge - width / 2:.3f}",
        )
        for class_name, route, share, width, outer_edge in zip(
            routes["class"], routes.route, routes.probability, widths, widths.cumsum(), strict=True
        )
    ]
    title = _title_on_routes(f"Routes from {origin} to {destination}", result)
    return Layer(f"routes{suffix}_{origin}_to_{destination}", title, routes, rules)
