"""Visum's links, whose two directions become one row."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.connectors import SHAPE
from aeq_cmm.importers.roads.mapping import BY_DIRECTION, Columns
from aeq_cmm.importers.roads.shapes import lines_from_text
from aeq_cmm.importers.roads.source import Mapped, logger
from aeq_cmm.importers.visum.files import Files
from aeq_cmm.importers.visum.systems import allows, of_system
from aeq_cmm.importers.visum.values import Units, labels, one_row_each_way, shapes, twins_of
from aeq_cmm.tables.table import Table
from aeq_cmm.tables.visum_names import REVERSE, attribute_name
from aeq_cmm.tables.visum_text import visum_numbers

ENDS = ("fromnodeno", "tonodeno")
_USUAL = {
    "link_id": "no",
    "from_node": "fromnodeno",
    "to_node": "tonodeno",
    "length": "length",
    "speed": "v0prt",
    "capacity": "capprt",
    "lanes": "numlanes",
    "modes": "tsysset",
    "name": "name",
}
_TIME, _DIRECTION, _TYPE = "t0", "link_direction", "link_type_name"  # the columns that are added
_FROM_TYPE = {"v0prt": "speed", "capprt": "capacity", "numlanes": "lanes"}
_OF_OPEN_SIDE = ("length", "typeno", _TYPE)


def directed_links(files: Files, units: Units) -> Table:
    """Return a row for each direction. A value that a link lacks is that of its type."""
    table = files.tables["link"]
    table.require(*ENDS)
    identity = ["no"] * ("no" in table)
    link = one_row_each_way(table, identity, dict(zip(ENDS, ENDS[::-1], strict=True)))
    if len(link.frame) > len(table.frame) and "tsysset" in table and f"{REVERSE}tsysset" not in table:
        logger.warning("%s has no R_TSYSSET, so both directions take TSYSSET. Export it too.", table.subject)
    link.frame = link.frame.assign(**{_TYPE: labels(link, "typeno").to_numpy(), _TIME: np.nan, _DIRECTION: np.nan})
    types = files.tables.get("linktype")
    if types is None or "typeno" not in link:
        return link
    row = _type_rows(link, types)
    for name, key in _FROM_TYPE.items():
        if name in types:
            own = units.read(link, name, key)
            link.frame[name] = np.where(np.isnan(own), _at(units.read(types, name, key), row), own)
    if "tsysset" in types and "tsysset" not in link:
        Mapped(link, {}).refuse(row < 0, "there is no TSYSSET, and the type is not known", "Add the link type.")
        link.frame["tsysset"] = labels(types, "tsysset").to_numpy()[row]
    names = np.append(labels(types, "name"), "")[row]
    link.frame[_TYPE] = np.where(names == "", link.frame[_TYPE], names)
    return link


def of_one_direction(table: Table, directed: Table) -> list[str]:
    """Return the columns that each direction has for itself. Where both share a row, those have a twin with R_."""
    names = list(table.frame if len(directed.frame) == len(table.frame) else twins_of(table.frame).values())
    return [name for name in names if name not in _OF_OPEN_SIDE]


def _type_rows(link: Table, types: Table) -> Ints:
    """Return the row of each link's type, or -1."""
    numbers = pd.Index(types.labels("no"))
    Mapped(types, {}).refuse(numbers.duplicated(), "the link type is repeated", "Keep one.")
    return np.asarray(numbers.get_indexer(labels(link, "typeno")))


def _at(values: Floats, row: Ints) -> Floats:
    return np.asarray(np.append(values, np.nan)[row])


def cap_speeds(link: Table, types: Table | None, units: Units, car: str | None, truck: str | None) -> None:
    """Lower each speed to the most that its type allows a car."""
    if types is None or "v0prt" not in link:
        return
    row, own = _type_rows(link, types), units.read(link, "v0prt", "speed")
    of_car, of_truck = (
        np.fmin(own, _at(units.read(types, of_system(types, "vmax_prtsys", code) or "", "speed"), row))
        for code in (car, truck)
    )
    link.frame["v0prt"] = np.where(np.isnan(own), np.nan, of_car)
    if capped := int((of_car < own).sum()):
        logger.info("Link types lower the speed of cars (%s) in %s.", car, counted(capped, "link direction"))
    if truck and (slower := int((allows(labels(link, "tsysset"), [truck]) & (of_truck < of_car)).sum())):
        logger.warning(
            "Link types hold trucks (%s) below the speed of cars in %s. A link has one time here, which is the cars'.",
            truck,
            counted(slower, "link direction"),
        )


def stated_columns(columns: Columns) -> Columns:
    """Return the mapping's columns by their English names. A column and its twin with R_ count as one."""
    english = {key: names and [attribute_name(name) for name in names] for key, names in columns.items()}
    return {key: names[:1] if names and names[-1] == REVERSE + names[0] else names for key, names in english.items()}


def link_columns(link: Table, stated: Columns, car: str | None, truck: str | None) -> Columns:
    """Say which column is what. The mapping's columns come first, and one of them may serve for both directions."""
    guessed: dict[str, str | None] = {key: name for key, name in _USUAL.items() if name in link}
    guessed |= {"direction": _DIRECTION, "road_type": _TYPE, "time": of_system(link, "t0_prtsys", car) or _TIME}
    tolls = [of_system(link, "toll_prtsys", code) for code in (car, truck)]
    of_car, of_truck = (np.nan_to_num(visum_numbers(link, name or "")) for name in tolls)
    if of_car.any():
        guessed["toll"] = tolls[0]
    if tolls[1] and (of_truck != of_car).any():
        guessed["truck_toll"] = tolls[1]
    columns: Columns = {key: [name] for key, name in guessed.items() if name}
    columns |= stated
    return {
        key: [names[0], REVERSE + names[0]] if names and len(names) == 1 and _is_by_direction(key) else names
        for key, names in columns.items()
    }


def _is_by_direction(key: str) -> bool:
    return key in BY_DIRECTION or key == "modes" or key.endswith("_toll")


def paired_links(link: Table, columns: Columns, units: Units, road: list[str]) -> Table:
    """Return a row for each link, whose other direction is in columns that start with R_, as in Visum's shapefiles."""
    ab, ba = _pair(link)
    frame = _with_numbers(link, columns, units)
    is_open = np.append(allows(labels(link, "tsysset"), road), False)
    open_side = np.where(is_open[ba] & ~is_open[ab], ba, ab)
    if "length" in frame and (speed := (columns.get("speed") or [""])[0]) in frame:
        # A link has one length here, so a direction whose own is another gets a time.
        length = units.read(link, "length", "length")
        other_side = np.where(open_side == ab, ba, ab)
        odd = other_side[(other_side >= 0) & (length[other_side] != length[open_side])]
        times = np.full(len(frame), np.nan)
        times[odd] = units.driving_time(length[odd], frame[speed].to_numpy(np.float64)[odd])
        frame[_TIME] = times
    read = {name for names in columns.values() for name in names or ()}
    paired = {_DIRECTION: pd.Series(np.where(ba < 0, 1.0, 0.0))}
    for name, column in frame.reset_index(drop=True).items():
        if not {name, REVERSE + name} & read and _is_dropped(link, name):
            continue
        paired[name] = column.iloc[open_side if name in _OF_OPEN_SIDE else ab].reset_index(drop=True)
        back = column.reindex(ba).reset_index(drop=True)
        is_own = name not in {*read, *_OF_OPEN_SIDE, *ENDS, SHAPE, "wktpoly"}
        if REVERSE + name in read or (is_own and not back[ba >= 0].equals(paired[name][ba >= 0])):
            paired[REVERSE + name] = back
    return Table(link.subject, pd.DataFrame(paired).set_axis(frame.index[ab]))


def _pair(link: Table) -> tuple[Ints, Ints]:
    """Return the row of each link's first direction, and that of its second, or -1."""
    tail, head = (labels(link, name) for name in ENDS)
    number = labels(link, "no")
    if "no" not in link:
        number = pd.Series(np.where(tail < head, tail + " " + head, head + " " + tail))
    faults = Mapped(link, {})
    faults.refuse((number == "") | (tail == "") | (head == ""), "the link's number or a node is empty", "Fill it in.")
    code = pd.factorize(number)[0]
    rank = number.groupby(code).cumcount().to_numpy()
    ab = np.flatnonzero(rank == 0)
    is_reverse = (tail == head.to_numpy()[ab[code]]) & (head == tail.to_numpy()[ab[code]])
    is_faulty = (rank > 1) | ((rank == 1) & ~is_reverse)
    faults.refuse(is_faulty, "a link is repeated, and not as its other direction", "Give it a number of its own.")
    ba = np.full(len(ab), -1)
    ba[code[rank == 1]] = np.flatnonzero(rank == 1)
    if not (tail + " " + head).isin(head + " " + tail).any():
        logger.warning(
            "%s has only one direction of each link, so all are one-way. If that is wrong, export both.", link.subject
        )
    return ab, ba


def _with_numbers(link: Table, columns: Columns, units: Units) -> pd.DataFrame:
    """Return the cells, as numbers in the columns that are read as such and in others that have decimals."""
    frame = link.frame.drop(columns=_DIRECTION)
    for name in link.frame.columns.difference([SHAPE, "tsysset", "name", _TYPE]):
        if link.text(name).str.fullmatch(r"-?\d+[.,]\d+").any():
            with suppress(InputError):
                frame[name] = visum_numbers(link, name)
    for key, names in columns.items():
        if key == "length" or (_is_by_direction(key) and key != "modes"):
            for name in {name.removeprefix(REVERSE) for name in names or ()}.intersection(link.frame):
                frame[name] = units.read(link, name, key)
    return frame


def _is_dropped(link: Table, name: str) -> bool:
    """Say whether a column that nothing reads is one of Visum's own, and not worth keeping."""
    if re.fullmatch(r"addval\d|toll_prtsys_.*", name):
        return not np.nan_to_num(visum_numbers(link, name)).any()
    return name == _TIME


def take_lines(link: Table, points: Table | None, places: pd.DataFrame) -> tuple[Table, np.ndarray]:
    """Return the links without their shapes, and the line of each, or None. `places` has x and y by node."""
    lines = lines_from_text(labels(link, "wktpoly")) if "wktpoly" in link else shapes(link)
    if points is not None:
        drawn, through_points = _through_points(link, points, places)
        lines[drawn] = through_points
    return replace(link, frame=link.frame.drop(columns=[SHAPE, "wktpoly"], errors="ignore")), lines


def link_rows(link: Table, tail: pd.Series, head: pd.Series) -> tuple[Ints, Ints]:
    """Find the link between each two nodes. Return its row or -1, and 1 if it is listed that way round or else -1."""
    own_tail, own_head = (labels(link, name) for name in ENDS)
    ways = pd.Series(np.arange(2 * len(own_tail)), pd.concat([own_tail + " " + own_head, own_head + " " + own_tail]))
    way = ways[~ways.index.duplicated()].reindex(tail + " " + head, fill_value=-1).to_numpy()
    return np.where(way < 0, -1, way % len(own_tail)), np.where(way < len(own_tail), 1, -1)


def _through_points(link: Table, points: Table, places: pd.DataFrame) -> tuple[Ints, np.ndarray]:
    """Return the links that have inner points, and their lines from node to node."""
    points.require(*ENDS, "index", "xcoord", "ycoord")
    row, way = link_rows(link, *(labels(points, name) for name in ENDS))
    Mapped(points, {}).warn(row < 0, "a point is on no link", "It is left out.")
    inner = pd.DataFrame({"row": row, "way": way, "order": way * visum_numbers(points, "index")})
    inner = inner.assign(x=visum_numbers(points, "xcoord"), y=visum_numbers(points, "ycoord"))[row >= 0]
    inner = inner[inner.way == inner.groupby("row").way.transform("max")]  # where both directions are listed
    drawn = np.unique(inner.row)
    ends = [
        places.reindex(labels(link, name)[drawn]).assign(row=drawn, order=order)
        for name, order in zip(ENDS, (-np.inf, np.inf), strict=True)
    ]
    every = pd.concat([inner, *ends]).sort_values(["row", "order"])
    every = every[~every.row.isin(every.row[every.x.isna() | every.y.isna()])]
    line, rows = pd.factorize(every.row)
    return np.asarray(rows, np.int64), np.asarray(shapely.linestrings(every[["x", "y"]].to_numpy(), indices=line))
