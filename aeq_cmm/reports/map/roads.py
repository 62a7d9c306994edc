"""Joining consecutive links into roads, so that a table can give each road a single row."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Floats
from aeq_cmm.results.road_names import RoadNames

_COMPASS = ("north", "east", "south", "west")
_VALUE_TOLERANCE = 0.02  # two links without a name are one road if their values differ by less than this share
_MAX_GAP = 0.005  # the longest break in a road, in degrees; about 500 m


class Road(NamedTuple):
    """One direction of a road."""

    top: int  # the row of its link with the largest absolute value
    rows: list[int]  # the rows of all its links
    title: str


def main_roads(links: pd.DataFrame, value: Floats, count: int) -> list[Road]:
    """Return up to `count` roads, those with the largest absolute `value` on one of their links.

    Consecutive links are joined if they have the same name and values of the same sign, and do not turn back.
    """
    name, tail, head = (links[column].tolist() for column in ("name", "a_node", "b_node"))
    names = RoadNames(links)
    lines = links.geometry.to_numpy()
    start, end = (shapely.get_coordinates(shapely.get_point(lines, vertex)) for vertex in (0, -1))
    vector = (end - start) * [np.cos(np.radians(start[:, 1].mean())), 1]  # [row] east and north, to one scale
    largest_first = [row for row in np.argsort(-np.abs(value), kind="stable").tolist() if abs(value[row]) > 0]
    leaving: defaultdict[int, list[int]] = defaultdict(list)  # rows, by node
    arriving: defaultdict[int, list[int]] = defaultdict(list)
    for row in largest_first:
        leaving[tail[row]].append(row)
        arriving[head[row]].append(row)
    taken: set[int] = set()
    roads: dict[int, list[int]] = {}  # the rows of each road, by its top row

    def same_road(row: int, other_row: int) -> bool:
        """Return whether two links match in name and value. 'Avenue Foch' matches 'Foch'."""
        shorter, longer = sorted((name[row], name[other_row]), key=len)
        ratio = value[other_row] / value[row]
        values_match = ratio > 0 if shorter else abs(ratio - 1) < _VALUE_TOLERANCE
        return bool(f" {longer}".endswith(f" {shorter}") and values_match)

    def take_neighbour(row: int, neighbours: list[int]) -> int | None:
        """Take and return the first free neighbour that continues the road of `row`, if there is one."""
        for neighbour in neighbours:
            if neighbour not in taken and same_road(row, neighbour) and vector[row] @ vector[neighbour] > 0:
                taken.add(neighbour)
                return neighbour
        return None

    def resumes(top: int, rows: list[int]) -> bool:
        """Return whether `rows` continue the road of `top` after a gap, such as a roundabout."""
        if not (name[top] and same_road(top, rows[0])):
            return False
        if not vector[roads[top]].sum(axis=0) @ vector[rows].sum(axis=0) > 0:
            return False
        gap = shapely.distance(shapely.multilinestrings(lines[roads[top]]), shapely.multilinestrings(lines[rows]))
        return bool(gap < _MAX_GAP)

    def title(top: int, rows: list[int]) -> str:
        heading = _COMPASS[round(2 * np.arctan2(*vector[rows].sum(axis=0)) / np.pi) % 4]
        road_name = name[top] or names.of(rows) or f"Node {tail[rows[0]]} to {head[rows[-1]]}"
        return f"{road_name}, {heading}bound"

    for top in largest_first:
        if top in taken:
            continue
        rows = [top]
        taken.add(top)
        while (downstream := take_neighbour(rows[-1], leaving[head[rows[-1]]])) is not None:
            rows.append(downstream)
        while (upstream := take_neighbour(rows[0], arriving[tail[rows[0]]])) is not None:
            rows.insert(0, upstream)
        road_top = next((earlier_top for earlier_top in roads if resumes(earlier_top, rows)), top)
        roads.setdefault(road_top, []).extend(rows)
        if len(roads) == count:
            break
    return [Road(top, rows, title(top, rows)) for top, rows in roads.items()]
