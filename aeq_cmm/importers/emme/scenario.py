"""From the files of an EMME scenario to a `Source`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.units import unit_in_heading
from aeq_cmm.common.wording import joined
from aeq_cmm.importers.emme.attributes import add_attributes
from aeq_cmm.importers.emme.batch import read_batch
from aeq_cmm.importers.emme.columns import FUNCTION, column_named, described, link_columns, node_columns
from aeq_cmm.importers.emme.companions import scenario_files
from aeq_cmm.importers.emme.connectors import give_connectors_a_speed, mark_connectors
from aeq_cmm.importers.emme.contents import Contents
from aeq_cmm.importers.emme.geometry import judge_length_unit, lines_through
from aeq_cmm.importers.emme.turns import read_turns
from aeq_cmm.importers.layers import Layer, load_layer, placed_nodes, with_line_ends
from aeq_cmm.importers.roads.mapping import ImportMapping
from aeq_cmm.importers.roads.road_types import IncompleteMappingError, text_of_mapping
from aeq_cmm.importers.roads.shapes import single_lines
from aeq_cmm.importers.roads.source import FileMode, Mapped, Source, logger
from aeq_cmm.tables.reader import Table

_MAIN_MODE = 1
_MODE_KINDS: dict[float, Literal["road", "transit", "walk"]] = {_MAIN_MODE: "road", 2: "transit", 3: "walk", 4: "road"}
_USER_DATA = {"nodes": "ui", "links": "ul", "turns": "up"}


def read_emme(
    network: Path, *, nodes: Path | None, modes: Path | None, demand: Sequence[Path], mapping: ImportMapping
) -> Source:
    """Read a network and the files beside it, and guess what the mapping leaves out."""
    parts = _read_parts(scenario_files(network, {"nodes": nodes, "modes": modes}, mapping.ignore))
    tables = {part: layer.table for part, layer in parts.items()}
    if "links" not in parts or parts["links"].table.frame.empty:
        raise InputError(f"{network.name} has no links, and no file beside it has. Give the one with 't links'.")
    lines = parts["links"].shapes
    if "nodes" not in parts and not any(lines):
        raise InputError(f"{network.name} has no nodes, and no file beside it has. Give the file of nodes (--nodes).")
    mapping = mapping.changed(
        links=link_columns(tables["links"], mapping.links),
        nodes=node_columns(tables["nodes"], mapping.nodes) if "nodes" in parts else {},
        two_way=mapping.two_way or "no",
        through_centroids=bool(mapping.through_centroids),
    )
    link = _links(tables["links"], mapping)
    node = _nodes(parts.get("nodes"), mapping)
    if any(lines):
        node = with_line_ends(node, link, single_lines(lines))
    elif "linkvertices" in parts:
        lines = lines_through(tables["linkvertices"], link, node)
    units = {key: unit_in_heading(link.columns.get(key, ""), key) for key in ("speed", "time")}
    source = Source(
        name=network.name,
        id_prefix="source",
        mapping=mapping,
        link=link,
        node=node,
        lines=lines,
        crs=mapping.crs or next((layer.crs.to_string() for layer in parts.values() if layer.crs), None),
        stated_units={key: unit for key, unit in units.items() if unit},
        usual_capacity="lane",
        demand=demand,
        file_modes=_file_modes(tables["modes"]) if "modes" in parts else (),
        mode_form="letters",
        turns=read_turns(tables.get("turns"), getattr(mapping, "turn_time", None)),
    )
    is_connector, is_road = mark_connectors(source), _are_roads(source)
    _ask_what_lacks(source, is_road & ~is_connector)
    give_connectors_a_speed(source, is_connector, is_road)
    if FUNCTION in link.table and not (mapping.vdf or any(block.vdf for block in mapping.road_types.values())):
        logger.warning(
            "EMME's volume-delay functions are formulas, which are not read. The field '%s' keeps each link's number. "
            "To give each function its own 'vdf', 'alpha' and 'beta' under 'road_types', set 'road_type: vdf' in the "
            "mapping.",
            FUNCTION,
        )
    return source


def _read_parts(files: Mapping[Path, Contents]) -> dict[str, Layer]:
    """Read each part of the scenario, with its extra attributes."""
    parts: dict[str, Layer] = {}
    for path, found in files.items():
        if found.form == "batch":
            for part, table in read_batch(path, found.parts).items():
                parts[part] = Layer(table, np.full(len(table.frame), None, object), None)
        elif found.form == "export":
            (part,) = found.parts
            crs = next((layer.crs for layer in parts.values() if layer.crs), None)
            parts[part] = load_layer(path, None, part.removesuffix("s"), crs)
            table = parts[part].table
            table.frame.columns = [column_named(name, _USER_DATA[part]) for name in table.frame.columns]
            if part == "nodes" and "id" in table and "inode" not in table:
                table.frame["inode"] = table.frame["id"]
    for path, found in files.items():
        if found.form == "attributes":
            (part,) = found.parts
            if part in parts:
                add_attributes(parts[part].table, path)
            else:
                logger.warning("%s has attributes of %s, but no file has the %s themselves.", path.name, part, part)
    return parts


def _links(table: Table, mapping: ImportMapping) -> Mapped:
    """Return the links, with the number of their function in a field that is kept."""
    if "vdf" in table:
        table.frame[FUNCTION] = table.frame["vdf"]
        if ["vdf"] not in mapping.links.values():
            del table.frame["vdf"]
    if "modes" in table:  # The modes n and a must not read as the word for a missing value.
        table.frame["modes"] = table.frame["modes"].replace({"na": "an", "NA": "AN", "Na": "aN", "nA": "An"})
    link = Mapped.of(table, mapping.links)
    logger.info(
        "The links' columns are read as: %s.", ", ".join(f"{name} for {key}" for key, name in link.columns.items())
    )
    return link


def _nodes(layer: Layer | None, mapping: ImportMapping) -> Mapped:
    if layer and not mapping.nodes.get("node_id"):
        raise InputError(
            f"{layer.table.subject} has no 'ID'. Name its column as 'node_id' under 'nodes' in the mapping. "
            f"{layer.table.headings()}"
        )
    node = placed_nodes(layer, mapping.nodes)
    if not (node.flags("is_centroid") == 1).any() and not mapping.highest_zone and "zone_id" not in node:
        logger.warning(
            "No node is marked as a centroid, by 'a*' or ISZONE. Give EMME's nodes (--nodes), or set 'highest_zone' in "
            "the mapping."
        )
    return node


def _file_modes(table: Table) -> list[FileMode]:
    frame = table.frame
    is_unfit = ~frame["type"].isin(_MODE_KINDS) | (frame["mode"].map(len) != 1)
    if is_unfit.any():
        raise InputError(
            f"{table.subject} needs a letter and a type from 1 to 4 for each mode: {table.rows(is_unfit.to_numpy())}. "
            "Put quotes round a name that has spaces."
        )
    rows = zip(frame["mode"], frame["description"], frame["type"], strict=True)
    return [FileMode(letter, name, _MODE_KINDS[kind], is_main=kind == _MAIN_MODE) for letter, name, kind in rows]


def _are_roads(source: Source) -> Bools:
    """Mark the links that any road mode may use, but for those with no function, such as paths for bicycles."""
    link = source.link
    letters = {mode.code for mode in source.file_modes if mode.kind == "road"}
    cells = link.text("modes")
    is_road = cells.map({cell: not letters.isdisjoint(cell) for cell in cells.unique()}).to_numpy(bool)
    is_road = is_road if is_road.any() else np.ones(len(link), bool)
    has_function = is_road & (link.table.tried_numbers(FUNCTION).values > 0) if FUNCTION in link.table else is_road
    return has_function if has_function.any() else is_road


def _ask_what_lacks(source: Source, is_road: Bools) -> None:
    """Ask at once for all that EMME's files do not say, and describe the columns that may have it."""
    link, blocks = source.link, source.mapping.road_types.values()
    is_known = {
        "'speed' (or 'time')": "speed" in link or "time" in link or any(block.speed for block in blocks),
        "'capacity'": "capacity" in link or "total_capacity" in link or any(block.lane_capacity for block in blocks),
    }
    sentences = []
    if wanted := [key for key, known in is_known.items() if not known]:
        sentences.append(
            f"{link.table.subject} does not say which column is the {joined(wanted)}, as EMME has no fixed place for "
            "them. Name the columns under 'links' in the mapping, or give each type its values under 'road_types'."
        )
        taken = [*link.columns.values(), FUNCTION, "type", "emme_type"]
        if others := described(link.table.frame[is_road].drop(columns=taken, errors="ignore")):
            sentences += ["On the roads:", *(f"  {phrase}." for phrase in others)]
    if not judge_length_unit(source):
        sentences.append(
            "The coordinates do not show the unit of length. Set 'length_unit' (km or mile), or the 'crs'."
        )
    if sentences:
        comments = "".join(f"# {sentence}\n" for sentence in sentences)
        raise IncompleteMappingError("\n".join(sentences), comments + text_of_mapping(source))
