"""The network, trip and node files of the Transportation Networks for Research collection."""

import json
import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError, refuse
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.importers.tntp.text import TntpText
from aeq_cmm.tables.text import read_text

_COLUMNS = ("a_node", "b_node", "capacity", "length", "free_flow_time", "b", "power")
_USUAL_TOLL_COLUMN = 8
_SPACED_NAMES = re.compile(r"\([^)]*\)|\b(node|flow|limit|type)\b|(?<=flow) +time")
_REMEDIES = {
    "capacity": "Give each a capacity above 0; a link that never congests can have any, with a B of 0.",
    "free_flow_time": "Give each a time of 0 or more: 0 for a connector of no length.",
}
_logger = logging.getLogger("aeq_cmm")


class NetworkFile(NamedTuple):
    """The links of a network file, and the values in its metadata, which are None where it has none."""

    links: pd.DataFrame  # one-way, with link_id counting the rows from 1; `toll` is there if the file has it
    zones: int | None
    first_through: int | None
    distance_weight: float | None
    toll_weight: float | None


class TripFile(NamedTuple):
    """The cells of a trip file, and the number of zones in its metadata."""

    table: pd.DataFrame  # origin, destination, trips
    zones: int | None


def read_network(path: Path) -> NetworkFile:
    """Read a network, and refuse values that cannot be assigned."""
    text = TntpText(path)
    if not text.rows or text.rows[0][1][0].casefold().startswith("origin"):
        raise InputError(f"{path} holds no links. Give the network file first, then the trip file.")
    for line, words in text.rows:
        if len(words) < len(_COLUMNS):
            expected = "tail, head, capacity, length, time, B and power, split by tabs or spaces"
            raise text.fault(line, f"a link needs {expected}, and this row has {counted(len(words), 'value')}")
    lines = [line for line, _ in text.rows]
    column_index = {name: index for index, name in enumerate(_COLUMNS)}
    toll_index = _toll_column(text)
    if toll_index is not None:
        column_index["toll"] = toll_index
    links = pd.DataFrame({"link_id": np.arange(1, len(lines) + 1)})
    for name, index in column_index.items():
        column = [words[index] if index < len(words) else "0" for _, words in text.rows]
        convert = text.ids if name in {"a_node", "b_node"} else text.numbers
        links[name] = convert(column, lines, f"the link's {name}")
    _check_link_values(path, links, list(column_index)[2:], lines)

    declared_links = text.metadata_number("number of links")
    if declared_links not in {None, len(links)}:
        _logger.warning(
            "%s says that it has %.0f links, but holds %d. Is it cut short?", path.name, declared_links, len(links)
        )
    return NetworkFile(
        links,
        zones=_metadata_count(text, "number of zones"),
        first_through=_metadata_count(text, "first thru node"),
        distance_weight=text.metadata_number("distance factor"),
        toll_weight=text.metadata_number("toll factor"),
    )


def _check_link_values(path: Path, links: pd.DataFrame, columns: list[str], lines: list[int]) -> None:
    """Refuse values that are negative or not finite, and capacities of 0."""
    faults = []
    for name in columns:
        values = links[name].to_numpy()
        too_low = values <= 0 if name == "capacity" else values < 0
        wrong = np.flatnonzero(~np.isfinite(values) | too_low)
        if len(wrong):
            examples = (f"{links.a_node[row]} to {links.b_node[row]} on line {lines[row]}" for row in wrong)
            bad_values = " or ".join(f"{value:g}" for value in np.unique(values[wrong])[:3])
            remedy = _REMEDIES.get(name, "Give each a value of 0 or more.")
            faults.append(
                f"{path.name} has {counted(len(wrong), 'link')} with a {name} of {bad_values} "
                f"({first_few(examples, len(wrong))}). {remedy}"
            )
    refuse(faults)


def read_trips(path: Path) -> TripFile:
    """Read a trip table."""
    text = TntpText(path)
    origins: list[str] = []  # [origin heading]
    origin_lines: list[int] = []  # [origin heading] its line number
    cell_counts: list[int] = []  # [origin heading] the number of cells below it
    cell_words: list[str] = []  # three for each cell: the destination, a colon and the trips
    cell_lines: list[int] = []  # [cell] its line number
    for line, row in text.rows:
        words = row
        if heading := re.match(r"origin ?(?:: )?([\d.]+)(?: :$)?", " ".join(row).casefold()):
            origins.append(heading[1])
            origin_lines.append(line)
            cell_counts.append(0)
            words = heading.string[heading.end() :].split()
        if not origins or len(words) % 3 or words[1::3].count(":") * 3 != len(words):
            raise text.fault(line, "expected 'Origin 1', or cells such as '2 : 150.0;' below such a line")
        cell_counts[-1] += len(words) // 3
        cell_words += words
        cell_lines += [line] * (len(words) // 3)
    if not cell_words:
        raise InputError(f"{path} holds no trips. It needs lines such as 'Origin 1' and '2 : 150.0;'.")
    origin = np.repeat(text.ids(origins, origin_lines, "an origin"), cell_counts)
    trips = text.numbers(cell_words[2::3], cell_lines, "the trips")
    table = pd.DataFrame(
        {"origin": origin, "destination": text.ids(cell_words[::3], cell_lines, "a destination"), "trips": trips}
    )

    wrong = np.flatnonzero(~np.isfinite(trips) | (trips < 0))
    if len(wrong):
        examples = (f"{origin[row]} to {table.destination[row]} on line {cell_lines[row]}" for row in wrong)
        raise InputError(f"{path.name} has negative, infinite or NaN trips ({first_few(examples, len(wrong))}).")
    repeated = int(table[trips > 0].duplicated(["origin", "destination"]).sum())
    if repeated:
        _logger.warning("%s lists %s again. The trips were added up.", path.name, counted(repeated, "OD pair"))
    declared_total = text.metadata_number("total od flow")
    if declared_total and abs(declared_total - trips.sum()) > 1e-3 * declared_total:
        _logger.warning("%s says that it has %.6g trips, but holds %.6g.", path.name, declared_total, trips.sum())
    return TripFile(table, _metadata_count(text, "number of zones"))


def read_nodes(path: Path) -> tuple[pd.DataFrame, str | None]:
    """Return the columns x and y by node id, from a TNTP or GeoJSON file, and the CRS if the file names one."""
    content = read_text(path)
    if content.lstrip().startswith("{"):
        nodes, crs = _geojson_nodes(path, content)
    else:
        nodes = _tntp_nodes(path)
        crs = None
    return nodes[np.isfinite(nodes).all(axis=1) & ~nodes.index.duplicated()], crs


def _tntp_nodes(path: Path) -> pd.DataFrame:
    text = TntpText(path)
    rows = [(line, words if len(words) > 1 else words[0].split(",")) for line, words in text.rows]
    if not rows:
        raise InputError(f"{path} holds no nodes. It needs rows of node, X and Y.")
    for line, words in rows:
        if len(words) < 3:
            raise text.fault(line, "a node needs its number, X and Y")
    lines = [line for line, _ in rows]
    ids = [words[0] for _, words in rows]
    x = [words[1] for _, words in rows]
    y = [words[2] for _, words in rows]
    latitude_comes_first = re.search(r"\b(lat\w*|y)\W+(lon\w*|x)\b", " ".join(text.headings).casefold())
    if latitude_comes_first:
        x, y = y, x
    nodes = pd.DataFrame({"x": text.numbers(x, lines, "X"), "y": text.numbers(y, lines, "Y")})
    nodes.index = text.ids(ids, lines, "a node")
    return nodes


def _geojson_nodes(path: Path, content: str) -> tuple[pd.DataFrame, str | None]:
    try:
        document = json.loads(content)
        coordinates: dict[int, tuple[float, float]] = {}
        for feature in document["features"]:
            properties = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
            node = next(
                (properties[key] for key in ("node_id", "node", "id", "n") if key in properties), feature.get("id")
            )
            x, y, *_ = feature["geometry"]["coordinates"]
            coordinates[int(node)] = (float(x), float(y))
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} must be GeoJSON points, each with a node number in the property 'id'.") from error
    return pd.DataFrame(list(coordinates.values()), list(coordinates), ["x", "y"], dtype=float), crs


def _toll_column(text: TntpText) -> int | None:
    """Return the index of the toll column, if there is one.

    The columns after the seventh vary between files, so the last heading that fits the rows decides.
    """
    width = len(text.rows[0][1])
    for heading in reversed(text.headings):
        plain = heading.casefold().replace("~", "").replace(";", "\t").replace('"', "")
        by_tabs = [name for name in plain.split("\t") if name.strip()]
        names = by_tabs if len(by_tabs) >= len(_COLUMNS) else _SPACED_NAMES.sub("", plain).split()
        if len(names) >= len(_COLUMNS) and "cap" in names[2]:
            return next((index for index, name in enumerate(names[:width]) if "toll" in name), None)
    return _USUAL_TOLL_COLUMN if width == _USUAL_TOLL_COLUMN + 2 else None


def _metadata_count(text: TntpText, tag: str) -> int | None:
    value = text.metadata_number(tag)
    return None if value is None else int(min(value, 2**53))
