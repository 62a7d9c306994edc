"""Tables of roads, in which the consecutive pieces of one are a single row."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.engine.kernels import Floats

_COMPASS = ("north", "east", "south", "west")
_ALIKE = 0.02  # how near the values of two pieces without a name must be
_GAP = 0.005  # degrees, or about 500 m


class Road(NamedTuple):
    """One way along a road."""

    top: int  # the row of the piece with the largest value
    rows: list[int]
    title: str


def main_roads(links: pd.DataFrame, value: Floats, count: int) -> list[Road]:
    """Those with the largest |value[row]|. Pieces join where they have one name and one sign, and do not turn back."""
    name, tail, head = (links[column].tolist() for column in ("name", "a_node", "b_node"))
    lines = links.geometry.to_numpy()
    first, last = (shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1))
    way = (last - first) * [np.cos(np.radians(first[:, 1].mean())), 1]
    order = [row for row in np.argsort(-np.abs(value), kind="stable").tolist() if abs(value[row]) > 0]
    leaving, arriving, taken, roads = defaultdict(list), defaultdict(list), set(), dict[int, list[int]]()
    for row in order:
        leaving[tail[row]].append(row)
        arriving[head[row]].append(row)

    def alike(one: int, other: int) -> bool:
        """'Avenue Foch' is 'Foch' too."""
        short, long = sorted((name[one], name[other]), key=len)
        ratio = value[other] / value[one]
        return bool(f" {long}".endswith(f" {short}") and (ratio > 0 if short else abs(ratio - 1) < _ALIKE))

    def beyond(row: int, others: list[int]) -> list[int]:
        found = [other for other in others if other not in taken and alike(row, other) and way[row] @ way[other] > 0]
        taken.update(found[:1])
        return found[:1]

    def resumes(top: int, rows: list[int]) -> bool:
        """After a gap, such as a roundabout."""
        if not (name[top] and alike(top, rows[0]) and way[roads[top]].sum(axis=0) @ way[rows].sum(axis=0) > 0):
            return False
        return bool(shapely.distance(*(shapely.multilinestrings(lines[some]) for some in (roads[top], rows))) < _GAP)

    for top in (row for row in order if row not in taken):
        rows = [top]
        taken.add(top)
        while more := beyond(rows[-1], leaving[head[rows[-1]]]):
            rows += more
        while more := beyond(rows[0], arriving[tail[rows[0]]]):
            rows = more + rows
        roads.setdefault(next((other for other in roads if resumes(other, rows)), top), []).extend(rows)
        if len(roads) == count:
            break

    def title(top: int, rows: list[int]) -> str:
        heading = _COMPASS[round(2 * np.arctan2(*way[rows].sum(axis=0)) / np.pi) % 4]
        return f"{name[top] or f'Node {tail[rows[0]]} to {head[rows[-1]]}'}, {heading}bound"

    return [Road(top, rows, title(top, rows)) for top, rows in roads.items()]
