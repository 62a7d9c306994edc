"""The network, trip and node files of the Transportation Networks for Research collection."""

import json
import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.importers.tntp.text import TntpText
from aeq_cmm.data.tables.text import read_text
from aeq_cmm.errors import InputError, counted, refuse, some

_COLUMNS = ("a_node", "b_node", "capacity", "length", "free_flow_time", "b", "power")
_USUAL_TOLL_COLUMN = 8
_SPACED_NAMES = re.compile(r"\([^)]*\)|\b(node|flow|limit|type)\b|(?<=flow) +time")
_MENDS = {
    "capacity": "Give each a capacity above 0; a link that never congests can have any, with a B of 0.",
    "free_flow_time": "Give each a time of 0 or more: 0 for a connector of no length.",
}
_logger = logging.getLogger("aeq_cmm")


class NetworkFile(NamedTuple):
    """A network file."""

    links: pd.DataFrame  # one-way, with link_id counting the rows from 1; `toll` is there if the file has it
    zones: int | None
    first_through: int | None
    distance_weight: float | None
    toll_weight: float | None


class TripFile(NamedTuple):
    """A trip file."""

    table: pd.DataFrame  # origin, destination, trips
    zones: int | None


def read_network(path: Path) -> NetworkFile:
    """Read a network, and refuse values that cannot be assigned."""
    text = TntpText(path)
    if not text.rows or text.rows[0][1][0].casefold().startswith("origin"):
        raise InputError(f"{path} holds no links. Give the network file first, then the trip file.")
    for line, words in text.rows:
        if len(words) < len(_COLUMNS):
            wanted = "tail, head, capacity, length, time, B and power, split by tabs or spaces"
            raise text.fault(line, f"a link needs {wanted}, and this row has {counted(len(words), 'value')}")
    lines, places = [line for line, _ in text.rows], {name: place for place, name in enumerate(_COLUMNS)}
    if (toll := _toll_column(text)) is not None:
        places["toll"] = toll
    links = pd.DataFrame({"link_id": np.arange(1, len(lines) + 1)})
    for name, place in places.items():
        column = [words[place] if place < len(words) else "0" for _, words in text.rows]
        links[name] = (text.ids if place < 2 else text.numbers)(column, lines, f"the link's {name}")

    faults = []
    for name in list(places)[2:]:
        values = links[name].to_numpy()
        wrong = np.flatnonzero(~np.isfinite(values) | (values <= 0 if name == "capacity" else values < 0))
        if len(wrong):
            shown = (f"{links.a_node[row]} to {links.b_node[row]} on line {lines[row]}" for row in wrong)
            found = " or ".join(f"{value:g}" for value in np.unique(values[wrong])[:3])
            faults.append(
                f"{path.name} has {counted(len(wrong), 'link')} with a {name} of {found} ({some(shown, len(wrong))}). "
                + _MENDS.get(name, "Give each a value of 0 or more.")
            )
    refuse(faults)
    if (stated := text.stated("number of links")) not in {None, len(links)}:
        _logger.warning("%s says that it has %.0f links, but holds %d. Is it cut short?", path.name, stated, len(links))
    weights = (text.stated(f"{kind} factor") for kind in ("distance", "toll"))
    return NetworkFile(links, _count(text, "number of zones"), _count(text, "first thru node"), *weights)


def read_trips(path: Path) -> TripFile:
    """Read a trip table."""
    text = TntpText(path)
    origins, sizes, origin_lines, cells, lines = [], [], [], [], []
    for line, row in text.rows:
        words = row
        if heading := re.match(r"origin ?(?:: )?([\d.]+)(?: :$)?", " ".join(row).casefold()):
            origins.append(heading[1])
            origin_lines.append(line)
            sizes.append(0)
            words = heading.string[heading.end() :].split()
        if not origins or len(words) % 3 or words[1::3].count(":") * 3 != len(words):
            raise text.fault(line, "expected 'Origin 1', or cells such as '2 : 150.0;' below such a line")
        sizes[-1] += len(words) // 3
        cells += words
        lines += [line] * (len(words) // 3)
    if not cells:
        raise InputError(f"{path} holds no trips. It needs lines such as 'Origin 1' and '2 : 150.0;'.")
    origin = np.repeat(text.ids(origins, origin_lines, "an origin"), sizes)
    trips = text.numbers(cells[2::3], lines, "the trips")
    table = pd.DataFrame(
        {"origin": origin, "destination": text.ids(cells[::3], lines, "a destination"), "trips": trips}
    )
    if len(wrong := np.flatnonzero(~np.isfinite(trips) | (trips < 0))):
        shown = (f"{origin[row]} to {table.destination[row]} on line {lines[row]}" for row in wrong)
        raise InputError(f"{path.name} has negative, infinite or NaN trips ({some(shown, len(wrong))}).")
    if repeated := int(table[trips > 0].duplicated(["origin", "destination"]).sum()):
        _logger.warning("%s lists %s again. The trips were added up.", path.name, counted(repeated, "OD pair"))
    if (stated := text.stated("total od flow")) and abs(stated - trips.sum()) > 1e-3 * stated:
        _logger.warning("%s says that it has %.6g trips, but holds %.6g.", path.name, stated, trips.sum())
    return TripFile(table, _count(text, "number of zones"))


def read_nodes(path: Path) -> tuple[pd.DataFrame, str | None]:
    """The columns x and y by node id, from a TNTP or GeoJSON file, and the CRS if the file names one."""
    content, crs = read_text(path), None
    if content.lstrip().startswith("{"):
        nodes, crs = _geojson_nodes(path, content)
    else:
        text = TntpText(path)
        rows = [(line, words if len(words) > 1 else words[0].split(",")) for line, words in text.rows]
        if not rows:
            raise InputError(f"{path} holds no nodes. It needs rows of node, X and Y.")
        for line, words in rows:
            if len(words) < 3:
                raise text.fault(line, "a node needs its number, X and Y")
        lines, (ids, x, y) = [line for line, _ in rows], ([words[place] for _, words in rows] for place in range(3))
        if re.search(r"\b(lat\w*|y)\W+(lon\w*|x)\b", " ".join(text.headings).casefold()):
            x, y = y, x
        nodes = pd.DataFrame({"x": text.numbers(x, lines, "X"), "y": text.numbers(y, lines, "Y")})
        nodes.index = text.ids(ids, lines, "a node")
    return nodes[np.isfinite(nodes).all(axis=1) & ~nodes.index.duplicated()], crs


def _geojson_nodes(path: Path, content: str) -> tuple[pd.DataFrame, str | None]:
    try:
        document, places = json.loads(content), {}
        for feature in document["features"]:
            known = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
            node = next((known[key] for key in ("node_id", "node", "id", "n") if key in known), feature.get("id"))
            x, y, *_ = feature["geometry"]["coordinates"]
            places[int(node)] = (float(x), float(y))
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} must be GeoJSON points, each with a node number in the property 'id'.") from error
    return pd.DataFrame(list(places.values()), list(places), ["x", "y"], dtype=float), crs


def _toll_column(text: TntpText) -> int | None:
    """Columns after the seventh vary, so the last heading that fits the rows decides."""
    width = len(text.rows[0][1])
    for heading in reversed(text.headings):
        plain = heading.casefold().replace("~", "").replace(";", "\t").replace('"', "")
        by_tabs = [name for name in plain.split("\t") if name.strip()]
        names = by_tabs if len(by_tabs) >= len(_COLUMNS) else _SPACED_NAMES.sub("", plain).split()
        if len(names) >= len(_COLUMNS) and "cap" in names[2]:
            return next((place for place, name in enumerate(names[:width]) if "toll" in name), None)
    return _USUAL_TOLL_COLUMN if width == _USUAL_TOLL_COLUMN + 2 else None


def _count(text: TntpText, tag: str) -> int | None:
    value = text.stated(tag)
    return None if value is None else int(min(value, 2**53))
