"""The steps from Visum's files to the tables that every import shares."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.importers.layers import Layer, placed_nodes, with_line_ends
from aeq_cmm.importers.roads.file_modes import code_for, modes_of
from aeq_cmm.importers.roads.mapping import Columns, ImportMapping
from aeq_cmm.importers.roads.shapes import single_lines
from aeq_cmm.importers.roads.source import Mapped, Source
from aeq_cmm.importers.visum.files import read_files
from aeq_cmm.importers.visum.junctions import main_nodes, read_turns, warn_of_controls, with_main_nodes
from aeq_cmm.importers.visum.links import (
    cap_speeds,
    directed_links,
    link_columns,
    of_one_direction,
    paired_links,
    stated_columns,
    take_lines,
)
from aeq_cmm.importers.visum.systems import read_segments, read_systems
from aeq_cmm.importers.visum.values import Units, shapes
from aeq_cmm.importers.visum.zones import with_zones
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_names import attribute_name
from aeq_cmm.tables.visum_text import visum_numbers


def read_visum(
    links: Path,
    *,
    nodes: Path | None,
    zones: Path | None,
    connectors: Path | None,
    demand: Sequence[Path],
    mapping: ImportMapping,
) -> Source:
    """Read a network file, or the links of an export together with the files that go with them."""
    files = read_files(links, {"node": nodes, "zone": zones, "connector": connectors}, mapping)
    units = Units.of(files, mapping)
    directed = directed_links(files, units)
    systems = read_systems(files)
    if "tsysset" not in directed:
        directed.frame["tsysset"] = ",".join(mode.code for mode in systems) or "CAR"
    stated = stated_columns(mapping.links)
    source = Source(
        name=links.name,
        id_prefix="source",
        mapping=mapping.changed(links=stated),
        link=Mapped.of(directed, {"modes": stated.get("modes") or ["tsysset"]}),
        node=_nodes(files.tables.get("node"), mapping.nodes),
        lines=np.empty(0, object),
        crs=files.crs,
        stated_units=units.stated,
        demand=demand,
        file_modes=systems,
        mode_form="codes",
        segments=read_segments(files),
        zero_closes=True,
        by_direction=of_one_direction(files.tables["link"], directed),
        drives_on_left=files.setting("lefthandtraffic").lower() in {"1", "true"},
    )
    source.file_modes = modes_of(source)
    car, truck = code_for(source, "car"), code_for(source, "truck")
    cap_speeds(directed, files.tables.get("linktype"), units, car, truck)
    columns = link_columns(directed, stated, car, truck)
    road = [mode.code for mode in source.file_modes if mode.kind == "road"]
    link, lines = take_lines(
        paired_links(directed, columns, units, road), files.tables.get("linkpoly"), _places(source.node)
    )
    source = _with_links(source, link, columns, lines)
    main = main_nodes(files)
    source.turns = read_turns(files, link, main, units)
    warn_of_controls(files)
    return with_zones(with_main_nodes(source, main, files.tables.get("mainnode")), files, main, units, car)


def _nodes(table: Table | None, stated: Columns) -> Mapped:
    """Return the nodes with their places, and with no other columns than the mapping names."""
    if table is None:
        return placed_nodes(None, {})
    columns: Columns = {"node_id": ["no"], "x": ["xcoord"], "y": ["ycoord"]}
    columns |= {key: [attribute_name(names[0])] for key, names in stated.items() if names}
    named = [names[0] for names in columns.values() if names]
    frame = table.frame.filter(named).assign(**{name: visum_numbers(table, name) for name in named[1:3]})
    return placed_nodes(Layer(Table(table.subject, frame), shapes(table), None), columns)


def _places(node: Mapped) -> pd.DataFrame:
    places = pd.DataFrame({axis: node.numbers(axis, signed=True) for axis in "xy"}, node.labels("node_id"))
    return places[~places.index.duplicated()]


def _with_links(source: Source, table: Table, columns: Columns, lines: np.ndarray) -> Source:
    """Put the links in place, and say in the mapping what Visum's format settles."""
    mapping = source.mapping
    other_tolls = [name for name in table.frame if re.search(r"toll_prtsys_(?!\d+$)", name)]
    mapping = mapping.changed(
        links=columns,
        two_way=mapping.two_way or "by_column",
        capacity_is_for=mapping.capacity_is_for or "link",
        ignore=list(dict.fromkeys([*mapping.ignore, *other_tolls])),
    )
    link = Mapped.of(table, columns)
    node = with_line_ends(source.node, link, single_lines(lines))
    return replace(source, mapping=mapping, link=link, node=node, lines=lines)
