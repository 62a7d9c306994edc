"""Which way links leave their nodes, and from that the kind of each turn."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from aeq_cmm.common.arrays import Bools, Floats

LEFT, AHEAD, RIGHT, U_TURN = "left", "ahead", "right", "U-turn"
_REACH = 0.0003  # degrees, or about 30 m, along a line to the point that gives its bearing
_TURN = 40.0  # degrees by which a heading must change for a turn


def end_bearings(lines: ArrayLike) -> tuple[Floats, Floats]:
    """Return the way in which each line leaves its first point, and the way in which it leaves its last.

    Each is in degrees anticlockwise from east. The lines are in longitude and latitude.
    """
    forward = np.asarray(lines, object)
    bearings = []
    for line in (forward, shapely.reverse(forward)):
        reach = np.minimum(_REACH, shapely.length(line) / 2)
        start, end = (shapely.line_interpolate_point(line, along) for along in (0.0, reach))
        east = (shapely.get_x(end) - shapely.get_x(start)) * np.cos(np.radians(shapely.get_y(start)))
        bearings.append(np.degrees(np.arctan2(shapely.get_y(end) - shapely.get_y(start), east)))
    return bearings[0], bearings[1]


def turn_angles(from_arm: Floats, to_arm: Floats) -> Floats:
    """Return by how many degrees each movement turns to the left, given the bearings of its two arms from its node."""
    return np.asarray((to_arm - from_arm) % 360.0 - 180.0)


def turn_kinds(angles: Floats, turning_back: Bools) -> NDArray[Any]:
    """Name each movement's kind. One that is `turning_back` leads to the node that it came from."""
    return np.select([turning_back, angles > _TURN, angles < -_TURN], [U_TURN, LEFT, RIGHT], AHEAD)
