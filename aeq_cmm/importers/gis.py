"""Reading links and nodes from GIS files and tables, as Cube, Visum, EMME and TransCAD export them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import shapely

from aeq_cmm.importers.layers import load_layer, number_line_ends, placed_nodes, take_off_units, with_line_ends
from aeq_cmm.importers.osm import edges as osm
from aeq_cmm.importers.roads.mapping import BY_DIRECTION, Columns, ImportMapping, mapping_text
from aeq_cmm.importers.roads.road_types import IncompleteMappingError
from aeq_cmm.importers.roads.shapes import single_lines
from aeq_cmm.importers.roads.source import Mapped, Source, first_heading, logger
from aeq_cmm.importers.roads.use_words import MODE_LETTERS
from aeq_cmm.tables.headings import LINK_HEADINGS, NODE_HEADINGS
from aeq_cmm.tables.reader import Table
from aeq_cmm.tables.sheets import heading

_SYSTEMS = "tsysset vsysset"  # the transport systems that Visum lets use a link
_SIDES = [("ab{}", "ba{}"), ("{}ab", "{}ba"), ("{}", "r{}")]  # TransCAD's, AequilibraE's and Visum's


def read_gis(links: Path, nodes: Path | None, demand: Sequence[Path], mapping: ImportMapping) -> Source:
    """Read the files, and guess what the mapping leaves out."""
    is_graph = osm.is_graph_file(links)
    if is_graph:
        mapping = mapping.changed(links_layer=mapping.links_layer or osm.LINKS_LAYER)
    link_layer = load_layer(links, mapping.links_layer, "link")
    is_osmnx = osm.is_osmnx(link_layer.table)
    if is_osmnx:
        mapping = osm.read_edges(link_layer.table, mapping)
    if is_graph and (nodes.resolve() == links.resolve() if nodes else is_osmnx):
        nodes, mapping = links, mapping.changed(nodes_layer=mapping.nodes_layer or osm.NODES_LAYER)
    node_layer = load_layer(nodes, mapping.nodes_layer, "node", link_layer.crs) if nodes else None
    link_columns = _guess_link_columns(link_layer.table) | _with_twins(link_layer.table, mapping.links)
    node_columns = (
        {key: first_heading(node_layer.table, names) for key, names in NODE_HEADINGS.items()} if node_layer else {}
    )
    mapping = mapping.changed(links=link_columns, nodes=node_columns | mapping.nodes if node_layer else {})
    link = Mapped.of(link_layer.table, link_columns)
    logger.info("The links' columns are read as: %s.", _in_words(link_columns))
    units = (osm.units_of(link_columns) if is_osmnx else {}) | take_off_units(link_layer.table, mapping)

    lines = single_lines(link_layer.shapes)
    has_ends = "from_node" in link and "to_node" in link
    if node_layer and not mapping.nodes.get("node_id"):
        raise _incomplete(node_layer.table, "'node_id' under 'nodes'", mapping)
    if not has_ends and (node_layer is None or shapely.is_missing(lines).any()):
        wanted = "'from_node' and 'to_node' under 'links', or import lines together with their nodes (--nodes)"
        raise _incomplete(link.table, wanted, mapping)
    node = placed_nodes(node_layer, mapping.nodes)
    if not has_ends:
        number_line_ends(link, lines, node)
    crs = mapping.crs or next(
        (layer.crs.to_string() for layer in (link_layer, node_layer) if layer and layer.crs), None
    )
    source = Source(
        name=links.name,
        id_prefix="source",
        mapping=mapping,
        link=link,
        node=with_line_ends(node, link, lines),
        demand=demand,
        lines=link_layer.shapes,
        crs=crs,
        stated_units=units,
        lengths_by_config=is_osmnx,
        mode_form=_mode_form(link),
        zero_closes=_is_visums(link.table),
        usual_capacity="lane" if re.search("lane|ln", link.columns.get("capacity", "")) else "link",
    )
    has_osm_lanes = link.columns.get("road_type") == "highway" and "lanes" in link
    if has_osm_lanes and mapping.two_way_totals is None and not is_osmnx:
        source.guess("two_way_totals", ["lanes"], "The lanes are those of both directions, as in OpenStreetMap.")
    return source


def warn_of_missing_connectors(source: Source) -> None:
    """Warn if Visum's links come with trips, and with nothing that says where the zones are."""
    marks_zones = source.mapping.highest_zone or any(key in source.node for key in ("zone_id", "is_centroid"))
    if _is_visums(source.link.table) and source.demand and not marks_zones:
        logger.warning(
            "Trips start and end at the nodes that have the zones' numbers, but Visum numbers its zones apart from its "
            "nodes. Export the zones and connectors too, and give them to 'import' as --zones and --connectors. If "
            "the nodes really are the zones, set 'highest_zone' in the mapping."
        )


def _is_visums(table: Table) -> bool:
    return first_heading(table, f"{_SYSTEMS} capprt v0prt fromnodeno") is not None


def _is_emmes(table: Table) -> bool:
    return all(first_heading(table, end) for end in ("inode", "jnode"))


def _mode_form(link: Mapped) -> Literal["codes", "letters"] | None:
    """Return how the column of modes lists them, where its heading shows that."""
    column = link.columns.get("modes", "")
    if column in _SYSTEMS.split():
        return "codes"
    return "letters" if column == "modes" and _is_emmes(link.table) else None


def _guess_modes(table: Table) -> list[str] | None:
    if systems := first_heading(table, _SYSTEMS):
        return systems + (first_heading(table, f"r{systems[0].replace('_', '')}") or [])
    modes = first_heading(table, "modes")
    if modes and (_is_emmes(table) or table.text(modes[0]).str.fullmatch(f"({MODE_LETTERS})?").all()):
        return modes
    return None


def _guess_link_columns(table: Table) -> Columns:
    columns: Columns = {key: first_heading(table, names) for key, names in LINK_HEADINGS.items()}
    for key in set(BY_DIRECTION) & set(LINK_HEADINGS):
        pairs = (
            [first_heading(table, side.format(f"({name})")) for side in sides]
            for name in LINK_HEADINGS[key].split()
            for sides in _SIDES
        )
        columns[key] = next(([*ab, *ba] for ab, ba in pairs if ab and ba), columns[key])
    columns["modes"] = _guess_modes(table)
    if columns["direction"] and not table.labels(columns["direction"][0]).isin(["", "0", "1", "-1"]).all():
        columns["direction"] = None  # such as a point of the compass
    return columns


def _with_twins(table: Table, stated: Columns) -> Columns:
    """Add R_X to each X that the mapping names alone, as Visum keeps a link's other direction there."""
    alone = {key: names[0] for key, names in stated.items() if names and len(names) == 1 and key in BY_DIRECTION}
    twins = {key: f"r_{heading(name)}" for key, name in alone.items()}
    return stated | {key: [alone[key], twin] for key, twin in twins.items() if twin in table}


def _in_words(columns: Columns) -> str:
    return ", ".join(f"{' and '.join(headings)} for {key}" for key, headings in columns.items() if headings)


def _incomplete(table: Table, wanted: str, mapping: ImportMapping) -> IncompleteMappingError:
    message = f"{table.subject} lacks a usual heading. In the mapping, fill in {wanted}. {table.headings()}"
    return IncompleteMappingError(message, mapping_text(mapping, {}, {}))
