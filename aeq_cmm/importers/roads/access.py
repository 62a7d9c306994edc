"""Who may use each direction of a link, once its bans and the format's ways of closing it are obeyed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, suggest
from aeq_cmm.importers.roads.mapping import of_one_mode
from aeq_cmm.importers.roads.source import Mapped, Source, logger
from aeq_cmm.importers.roads.uses import Uses, without


class Ways(NamedTuple):
    """The links to make. A row of the files gives two if its directions are open to different modes."""

    row: Ints  # [link] its position in the link table
    direction: Ints  # [link]
    modes: pd.Series  # [link] empty if no mode may use it


def modes_by_direction(source: Source, uses: Uses) -> list[pd.Series]:
    """Return the letters of the modes that may use each row in the direction AB, and in BA."""
    return [_after_bans(side, uses, uses.of_links(side)) for side in (source.link, source.reverse)]


def _after_bans(link: Mapped, uses: Uses, modes: pd.Series) -> pd.Series:
    if "closed" in link:
        modes = without(modes, uses.on_roads, link.flags("closed") == 1)
    for key in link.columns:
        name, meaning = of_one_mode(key)
        if meaning in {"ban", "allowed"}:
            if name not in uses.letter:
                raise InputError(
                    f"The mapping has '{key}', but there is no mode '{name}'. {suggest(name, uses.letter)}"
                )
            is_banned = link.flags(key) == (meaning == "ban")
            logger.info("%s closes %s to the %s.", link.named(key), counted(int(is_banned.sum()), "link"), name)
            modes = without(modes, uses.letters_for(name), is_banned)
    return modes


def open_ways(source: Source, uses: Uses, ends: pd.DataFrame, direction: Ints, sides: list[pd.Series]) -> Ways:
    """Return the links that the rows make, given their stated directions and the modes of each of their `sides`."""
    runs = [direction != -1, direction != 1]
    is_closed = _closed_by_zeros(source, ends, runs, [uses.may_drive(modes) for modes in sides])
    ab, ba = (
        without(modes, uses.on_roads, closed).where(is_run, "")
        for modes, closed, is_run in zip(sides, is_closed, runs, strict=True)
    )
    code, kinds = pd.factorize(ab + " " + ba)
    on_roads = set(uses.on_roads)
    made = [(kind, way, modes) for kind, text in enumerate(kinds) for way, modes in _links_of(text, on_roads)]
    rows = pd.DataFrame({"row": np.arange(len(code)), "kind": code})
    links = rows.merge(pd.DataFrame(made, columns=["kind", "direction", "modes"])).sort_values("row", kind="stable")
    if split := int(links.row.duplicated().sum()):
        logger.info("Split into one-way links: %s whose directions allow different modes.", counted(split, "link"))
    modes = links.modes.astype(object).reset_index(drop=True)
    return Ways(links.row.to_numpy(np.int64), links.direction.to_numpy(np.int64), modes)


def _links_of(both: str, on_roads: set[str]) -> list[tuple[int, str]]:
    """Return the direction and modes of each link that a road needs, since AequilibraE has one list for both ways.

    `both` has the letters of AB, a space, and those of BA.
    """
    ab, ba = both.split(" ")
    drives_ab, drives_ba = on_roads.intersection(ab), on_roads.intersection(ba)
    shared = "".join(letter for letter in ab if letter in ba)
    if drives_ab == drives_ba and shared:
        return [(0, shared)]
    if drives_ab and drives_ba:
        return [(1, ab), (-1, ba)]
    return [(-1, ba)] if drives_ba or not ab else [(1, ab)]


def _closed_by_zeros(source: Source, ends: pd.DataFrame, runs: list[Bools], drives: list[Bools]) -> list[Bools]:
    """Mark, for AB and for BA, the directions that are closed by having no capacity, speed or lanes."""
    rule = source.mapping.zero_closes
    sides = source.link, source.reverse
    if rule is False:
        return [np.zeros(len(ends), bool)] * 2
    values = {
        key: np.concatenate([side.numbers(key) for side in sides]) for key in ("capacity", "speed", "lanes", "time")
    }
    is_used = np.concatenate(runs) & np.concatenate(drives)  # [way] AB of every row, and then BA
    if rule or source.zero_closes:
        is_closed = is_used & ((values["capacity"] == 0) | (values["speed"] == 0))
        if is_closed.any():
            logger.info("Closed by a capacity or speed of 0: %s.", counted(int(is_closed.sum()), "direction"))
        return np.split(is_closed, 2)

    tail, head = (np.concatenate(pair) for pair in ([ends.a_node, ends.b_node], [ends.b_node, ends.a_node]))
    lacks = {key: _lacks_what_its_opposite_has(column, tail, head, is_used) for key, column in values.items()}
    has = {key: column > 0 for key, column in values.items()}
    has_total = np.concatenate([side.numbers("total_capacity") > 0 for side in sides])
    is_by_lane = (source.mapping.capacity_is_for or source.usual_capacity) == "lane"
    is_closed = (
        (lacks["capacity"] & ~has_total)
        | (lacks["speed"] & ~has["time"])
        | (lacks["lanes"] & ~has_total & (is_by_lane | ~has["capacity"]))
    )
    if source.mapping.two_way == "all" and sides[0].columns.get("capacity") != sides[1].columns.get("capacity"):
        # No column gives the direction, so a side that is left empty is all that shows a one-way road.
        paired = [key for key in values if sides[0].columns.get(key) != sides[1].columns.get(key)]
        is_empty = np.all([np.isnan(values[key]) for key in paired], axis=0)
        is_closed |= is_used & is_empty & np.roll(has["capacity"], len(ends))
    closed = np.split(is_closed, 2)
    outcome = "It is closed. If a 0 there means that the value is missing, set 'zero_closes: false' in the mapping."
    source.link.warn(closed[0] | closed[1], "one direction lacks the capacity, speed or lanes of the other", outcome)
    return closed


def _lacks_what_its_opposite_has(values: Floats, tail: Ints, head: Ints, is_used: Bools) -> Bools:
    """Mark the zeros whose opposite direction is above 0. In a column that is mostly 0, that says nothing."""
    is_zero, is_above = is_used & (values == 0), is_used & (values > 0)
    if is_zero.sum() > is_above.sum():
        return np.zeros(len(values), bool)
    nodes = int(tail.max()) + 1
    return np.asarray(is_zero & np.isin(head * nodes + tail, (tail * nodes + head)[is_above]))
