"""What is usual on each `highway` class of OpenStreetMap, which has no capacities and few speeds or lanes."""

from collections.abc import Mapping

from aeq_cmm.importers.roads.mapping import RoadType

# From the largest class to the smallest: km/h, lanes in one direction, and vehicles an hour in one lane.
_ROADS = {
    "motorway": (110, 2, 2000),
    "trunk": (80, 2, 1800),
    "motorway_link": (60, 1, 1500),
    "trunk_link": (50, 1, 1500),
    "primary": (60, 1, 1200),
    "primary_link": (50, 1, 1200),
    "secondary": (50, 1, 1000),
    "secondary_link": (40, 1, 1000),
    "tertiary": (40, 1, 800),
    "tertiary_link": (40, 1, 800),
    "unclassified": (40, 1, 600),
    "road": (40, 1, 600),
    "residential": (30, 1, 600),
    "service": (20, 1, 300),
    "services": (20, 1, 300),
    "rest_area": (20, 1, 300),
    "living_street": (10, 1, 300),
}
_NOT_FOR_CARS = {  # by the modes that they are for
    ("bus",): "busway bus_guideway",
    ("walk", "bike"): "track cycleway path",
    ("walk",): (
        "pedestrian footway bridleway steps corridor elevator escalator platform crossing bus_stop emergency_bay "
        "escape raceway construction proposed planned abandoned disused razed no"
    ),
}
_MODES = {name: list(modes) for modes, names in _NOT_FOR_CARS.items() for name in names.split()}
_RANK = {name: rank for rank, name in enumerate([*_ROADS, *_MODES])}


def smallest(names: list[str]) -> str:
    """Return the class that limits a link whose ways are of several. One that is unknown comes last among the roads."""
    return max(sorted(names), key=lambda name: _RANK.get(name, len(_ROADS) - 0.5), default="")


def with_usual_values(
    stated: Mapping[str, RoadType], speeds: Mapping[str, float], kmh_per_unit: float
) -> dict[str, RoadType]:
    """Fill in what a mapping's road types leave out. `speeds` has each class's median, which is NaN if it has none."""
    types = dict(stated)
    for name, median in speeds.items():
        own = types.get(name, RoadType()).model_dump(exclude_none=True)
        if name in _ROADS:
            kmh, lanes, lane_capacity = _ROADS[name]
            speed = median if median > 0 else kmh / kmh_per_unit
            usual = {"speed": round(speed, 1), "lanes": lanes, "lane_capacity": lane_capacity}
            types[name] = RoadType.model_validate(usual | own)
        elif name in _MODES:
            types[name] = RoadType.model_validate({"modes": _MODES[name]} | own)
    return types
