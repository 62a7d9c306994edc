"""Reading links and nodes from GIS files and tables, as Cube, Visum, EMME and TransCAD export them."""

import re
from pathlib import Path

import shapely

from aeq_cmm.importers.layers import load_layer, number_line_ends, placed_nodes, take_off_units, with_line_ends
from aeq_cmm.importers.roads.mapping import BY_DIRECTION, Columns, ImportMapping, mapping_text
from aeq_cmm.importers.roads.road_types import IncompleteMappingError
from aeq_cmm.importers.roads.shapes import single_lines
from aeq_cmm.importers.roads.source import Mapped, Source, first_heading, logger
from aeq_cmm.importers.roads.use_words import MODE_LETTERS
from aeq_cmm.tables.reader import Table

_UNIT = "(mi|miles|km|m|ft|mph|kmh|kph|mps|min|mins|sec|s)?"
_LINK_HEADINGS = {  # by the mapping's key, in order of preference
    "link_id": "linkid linkno no id",
    "from_node": "a anode fromnode(id|no)? fromid from i inode fnode u",
    "to_node": "b bnode tonode(id|no)? toid to j jnode tnode v",
    "direction": "dir direction",
    "one_way": "oneway directed",
    "length": f"distance{_UNIT} dist{_UNIT} length{_UNIT} len",
    "time": f"(freeflow|ff|free)time{_UNIT} freeflowt? fftt? t0(prt)?(sys)? time0 time{_UNIT}",
    "speed": f"(freeflow|ff|free)sp(ee)?d{_UNIT} v0(prt)? speed{_UNIT} spd post(ed)?sp(ee)?d speedlim(it)? maxspeed",
    "capacity": "capacity cap(prt)? (lanecap|capperlane|caplane|capperln)(acity)?",
    "lanes": "lanes numlanes nlanes lan",
    "road_type": "fac(ility)?type roadtype linktype typeno ftype ft funcl(ass)? highway type",
    "alpha": "alpha bpralpha",
    "beta": "beta bprbeta",
    "toll": "toll",
    "preload": "preload",
    "name": "name (rte|road|street|st)name street",
}
_SIDES = [("ab{}", "ba{}"), ("{}ab", "{}ba"), ("{}", "r{}")]  # TransCAD's, AequilibraE's and Visum's
_NODE_HEADINGS = {
    "node_id": "n nodeid node nodeno no id i inode",
    "x": "x xcoord lon(gitude)? long",
    "y": "y ycoord lat(itude)?",
    "zone_id": "(zone|taz)(id|no)?",
    "is_centroid": "(is)?centroid iszone",
}


def read_gis(links: Path, nodes: Path | None, demand: Path | None, mapping: ImportMapping) -> Source:
    """Read the files, and guess what the mapping leaves out."""
    link_layer = load_layer(links, mapping.links_layer, "link")
    node_layer = load_layer(nodes, mapping.nodes_layer, "node", link_layer.crs) if nodes else None
    link_columns = _guess_link_columns(link_layer.table) | mapping.links
    node_columns = (
        {key: first_heading(node_layer.table, names) for key, names in _NODE_HEADINGS.items()} if node_layer else {}
    )
    mapping = mapping.changed(links=link_columns, nodes=node_columns | mapping.nodes if node_layer else {})
    link = Mapped.of(link_layer.table, link_columns)
    logger.info("The links' columns are read as: %s.", _in_words(link_columns))
    units = take_off_units(link_layer.table, mapping)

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
        demand=[demand] if demand else [],
        lines=link_layer.shapes,
        crs=crs,
        stated_units=units,
        usual_capacity="lane" if re.search("lane|ln", link.columns.get("capacity", "")) else "link",
    )
    if mapping.two_way_totals is None and link.columns.get("road_type") == "highway" and "lanes" in link:
        source.guess("two_way_totals", ["lanes"], "The lanes are those of both directions, as in OpenStreetMap.")
    return source


def _guess_link_columns(table: Table) -> Columns:
    columns: Columns = {key: first_heading(table, names) for key, names in _LINK_HEADINGS.items()}
    for key in set(BY_DIRECTION) & set(_LINK_HEADINGS):
        pairs = (
            [first_heading(table, side.format(f"({name})")) for side in sides]
            for name in _LINK_HEADINGS[key].split()
            for sides in _SIDES
        )
        columns[key] = next(([*ab, *ba] for ab, ba in pairs if ab and ba), columns[key])
    modes = first_heading(table, "modes")
    if modes and table.text(modes[0]).str.fullmatch(f"({MODE_LETTERS})?").all():
        columns["modes"] = modes
    if columns["direction"] and not table.labels(columns["direction"][0]).isin(["", "0", "1", "-1"]).all():
        columns["direction"] = None  # such as a point of the compass
    return columns


def _in_words(columns: Columns) -> str:
    return ", ".join(f"{' and '.join(headings)} for {key}" for key, headings in columns.items() if headings)


def _incomplete(table: Table, wanted: str, mapping: ImportMapping) -> IncompleteMappingError:
    message = f"{table.subject} lacks a usual heading. In the mapping, fill in {wanted}. {table.headings()}"
    return IncompleteMappingError(message, mapping_text(mapping, {}, {}))
