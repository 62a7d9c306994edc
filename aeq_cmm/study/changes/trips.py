"""Multiplying trips, and adding a development's."""

from collections.abc import Mapping, Sequence

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, first_few, spelt, suggest
from aeq_cmm.config.change_keys import AddTrips, MultiplyTrips, NewTrips

Demands = Mapping[str, Floats]  # each class's trips by origin, destination and core. They are changed in place.


def multiply_trips(demands: Demands, zone_id: Ints, change: MultiplyTrips) -> str:
    """Make the change, and say what it did."""
    chosen = _is_among(zone_id, change.origins)[:, None] & _is_among(zone_id, change.destinations)
    at_one_end = _is_among(zone_id, change.zones)
    chosen &= at_one_end[:, None] | at_one_end
    matrices = of_classes(demands, change.classes)
    before = sum(float(np.nansum(trips[chosen])) for trips in matrices.values())
    if not before:
        raise InputError("there are no such trips to multiply. To give a zone its first trips, use 'add_trips'.")
    for trips in matrices.values():
        trips[chosen] *= change.multiply_trips

    conditions = {"to or from": change.zones, "from": change.origins, "to": change.destinations}
    words = "".join(f" {way} zone {first_few(ids, len(ids))}" for way, ids in conditions.items() if ids)
    return (
        f"Multiplies the trips{class_words(matrices, change.classes)}{words} by {change.multiply_trips:g}, "
        f"from {amount(before)} to {amount(before * change.multiply_trips)}."
    )


def add_trips(demands: Demands, zone_id: Ints, change: AddTrips) -> str:
    """Make the change, and say what it did."""
    development = change.add_trips
    classes = development.classes or change.classes
    matrices = of_classes(demands, classes)
    add_like(matrices, zone_id, development)
    whose = "its own" if development.like is None else f"those of zone {development.like}"
    return (
        f"Adds {amount(development.leaving)} trips leaving zone {development.zone} and {amount(development.arriving)} "
        f"arriving{class_words(matrices, classes)}, distributed like {whose}."
    )


def add_like(matrices: Demands, zone_id: Ints, development: NewTrips) -> None:
    """Share new trips among the other zones, the classes and the cores as a zone's present trips are shared."""
    pattern_id = development.zone if development.like is None else development.like
    zone, pattern_zone = (int(np.argmax(_is_among(zone_id, [each]))) for each in (development.zone, pattern_id))
    for way, total in (("leaving", development.leaving), ("arriving", development.arriving)):
        if not total:
            continue
        views = [trips if way == "leaving" else trips.transpose(1, 0, 2) for trips in matrices.values()]
        pattern = [np.nan_to_num(view[pattern_zone]) for view in views]  # [class][other zone, core]
        for shares in pattern:
            shares[[zone, pattern_zone]] = 0.0
        present = sum(shares.sum() for shares in pattern)
        if not present:
            raise InputError(f"zone {pattern_id} has no {way} trips to copy. Name a zone that has, under 'like'.")
        for view, shares in zip(views, pattern, strict=True):
            view[zone] += shares * total / present


def _is_among(zone_id: Ints, wanted: Sequence[int] | None) -> Bools:
    """Mark the wanted zones, or all if there is no list."""
    if wanted is None:
        return np.ones(len(zone_id), bool)
    if len(unknown := np.setdiff1d(wanted, zone_id)):
        raise InputError(f"the network has no zone {first_few(unknown, len(unknown))}.")
    return np.isin(zone_id, wanted)


def of_classes(demands: Demands, names: Sequence[str] | None) -> Demands:
    """Return the trips of the named classes, or of all if there is no list."""
    chosen = {}
    for name in names or demands:
        if (known := spelt(name, list(demands))) is None:
            raise InputError(f"the assignment file has no class '{name}'. {suggest(name, demands)}")
        chosen[known] = demands[known]
    return chosen


def class_words(matrices: Demands, names: Sequence[str] | None) -> str:
    """Word the chosen classes, as in ' of car and van'. That is empty if none were named."""
    return f" of {' and '.join(matrices)}" if names else ""
