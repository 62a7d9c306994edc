"""Who gives way to whom at each kind of junction, by the Highway Capacity Manual. Traffic drives on the right here."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.inputs.bearings import LEFT, RIGHT, turn_kinds
from aeq_cmm.inputs.junctions.arms import Arms

SATURATION = 1800.0  # PCE an hour of green, for one lane going ahead
_TURNING = {LEFT: 0.95, RIGHT: 0.85}  # the share of that which an unopposed turn has
_FILTERING = 4.5, 2.5  # t_c and t_f of a turn across the oncoming traffic at a signal, in seconds
_LEAST_SATURATION = 200.0  # Some drivers turn as the green ends.
_LEAST_CAPACITY = 30.0
_OPPOSITE = 45.0  # degrees from straight within which two approaches share a stage
_QUICKER_AT_A_T = 0.7  # seconds off the t_c of a left turn from the minor road
_ENTRIES = {  # a roundabout's `most` and `decay` for each lane, by whether the entry and the circle have two lanes
    (False, False): (1380.0, 1.02e-3),
    (False, True): (1420.0, 0.85e-3),
    (True, True): (1385.0, 0.885e-3),  # the mean of its two lanes'
}


class _Role(IntEnum):
    THROUGH = 0
    MAJOR_RIGHT = 1
    MAJOR_LEFT = 2
    MINOR_RIGHT = 3
    MINOR_AHEAD = 4
    MINOR_LEFT = 5


# By role: t_c where the major road has one lane each way, t_c where it has more, and t_f. The first two have priority.
_HEADWAYS = np.array(
    [[0.0, 0.0, 2.0], [0.0, 0.0, 2.0], [4.1, 4.1, 2.2], [6.2, 6.9, 3.3], [6.5, 6.5, 4.0], [7.1, 7.5, 3.5]]
)


class Rules(NamedTuple):
    """What one kind of control would make of every movement, and of every one of `Arms.pairs`."""

    most: Floats  # [movement] These four are as in `conflicts.Movements`.
    decay: Floats
    follow: Floats
    least: Floats
    lane_group: Ints  # [movement] which of its approach's queues it joins, or -1
    lanes: Floats  # [movement] of that queue
    weight: Floats  # [pair] of the other's flow
    impedes: Bools  # [pair]
    also_impedes: Bools  # [pair]
    has_dependent_queues: Bools  # [movement]


def priority_rules(arms: Arms, lanes: Floats, is_major: Bools) -> Rules:
    """Return the rules of a stop or a give-way junction. `lanes` is by movement's approach, and `is_major` by arm."""
    own, other, crosses, merges, _ = arms.pairs
    role = _roles(arms, is_major)
    is_wide = _most_at_junction(arms, lanes * is_major[arms.from_arm]) > 1
    critical = np.where(is_wide, _HEADWAYS[role, 1], _HEADWAYS[role, 0])
    critical -= _QUICKER_AT_A_T * ((role == _Role.MINOR_LEFT) & (arms.arm_count == 3))
    follow_up = _HEADWAYS[role, 2]

    its, theirs = role[own], role[other]
    conflicts = crosses | merges
    is_minor, is_left = its >= _Role.MINOR_RIGHT, its == _Role.MINOR_LEFT
    from_major_left = is_minor & (theirs == _Role.MAJOR_LEFT) & conflicts
    from_minor_ahead = is_left & (theirs == _Role.MINOR_AHEAD) & conflicts
    from_minor_right = is_left & (theirs == _Role.MINOR_RIGHT) & merges
    turns_off_beside = (arms.to_arm[other] == arms.from_arm[own]) | (is_left & ~is_wide[own])
    weights = [
        ((its == _Role.MAJOR_LEFT) & (theirs <= _Role.MAJOR_RIGHT) & conflicts, 1.0),
        (is_minor & (theirs == _Role.THROUGH) & merges, 1.0 / lanes[other]),
        (is_minor & (theirs <= _Role.MAJOR_RIGHT) & conflicts, 1.0),
        (is_minor & (theirs == _Role.MAJOR_RIGHT) & turns_off_beside, 0.5),
        (from_major_left, 2.0),
        (from_minor_ahead | (from_minor_right & ~is_wide[own]), 0.5),
    ]
    lane_group, group_lanes = _lane_groups(arms, role, lanes)
    return Rules(
        most=3600.0 / follow_up,
        decay=critical / 3600.0,
        follow=follow_up / 3600.0,
        least=np.full(len(role), _LEAST_CAPACITY),
        lane_group=lane_group,
        lanes=group_lanes,
        weight=_first_that_holds(weights, 0.0),
        impedes=from_major_left | from_minor_ahead,
        also_impedes=from_minor_right,
        has_dependent_queues=arms.any_pair(from_minor_ahead),
    )


def roundabout_rules(arms: Arms, lanes: Floats) -> Rules:
    """Return the rules of a roundabout. Its circle has two lanes if any entry has, and no entry has more."""
    lanes = np.minimum(lanes, 2.0)
    kinds = zip((lanes > 1).tolist(), (_most_at_junction(arms, lanes) > 1).tolist(), strict=True)
    most, decay = np.array([_ENTRIES[kind] for kind in kinds]).T
    least = np.full(len(lanes), _LEAST_CAPACITY)
    return _one_queue_an_approach(arms, most, decay, np.zeros(len(lanes)), least, lanes, arms.pairs.passes_entry)


def signal_rules(arms: Arms, lanes: Floats, stage: Ints) -> Rules:
    """Return the rules of a signal, given each arm's stage. A turn across the oncoming traffic waits for its gaps."""
    own, other, crosses, merges, _ = arms.pairs
    kind = turn_kinds(arms.angle, np.zeros(len(lanes), bool))
    is_oncoming = stage[arms.from_arm[own]] == stage[arms.from_arm[other]]
    opposes = is_oncoming & (crosses | merges) & (kind[own] == LEFT) & (kind[other] != LEFT)
    is_opposed = arms.any_pair(opposes)
    critical, follow_up = _FILTERING
    unopposed = SATURATION * np.select([kind == turn for turn in _TURNING], list(_TURNING.values()), 1.0)
    most = np.where(is_opposed, 3600.0 / follow_up, unopposed)
    decay, follow = (is_opposed * seconds / 3600.0 for seconds in (critical, follow_up))
    return _one_queue_an_approach(arms, most, decay, follow, np.full(len(lanes), _LEAST_SATURATION), lanes, opposes)


def stages(arms: Arms) -> Ints:
    """Name each arm's stage by its first arm. Two approaches that face each other share one, the straightest first."""
    own, other = (arms.from_arm[movement] for movement in arms.pairs[:2])
    bend = np.abs((arms.bearing[other] - arms.bearing[own]) % 360.0 - 180.0)
    facing = pd.DataFrame({"bend": bend, "own": own, "other": other})[(own < other) & (bend <= _OPPOSITE)]
    stage = np.arange(len(arms.bearing))
    paired: set[int] = set()
    for _, first, second in sorted(set(facing.itertuples(index=False, name=None))):
        if not paired & {first, second}:
            stage[second] = first
            paired |= {first, second}
    return stage


def major_arms(arms: Arms, rank: Floats, is_named: Bools) -> Bools:
    """Mark each junction's two major arms: of those that a movement joins, the straightest pair of highest rank.

    `rank` is by link. Arms that are named come first.
    """
    choices = pd.DataFrame({"junction": arms.junction, "from_arm": arms.from_arm, "to_arm": arms.to_arm})
    choices["named"] = is_named[arms.from_arm].astype(int) + is_named[arms.to_arm]
    by_arm = np.zeros(len(arms.bearing))
    for link, arm in ((arms.before, arms.from_arm), (arms.after, arms.to_arm)):
        np.maximum.at(by_arm, arm, rank[link])
    choices["rank"] = np.minimum(by_arm[arms.from_arm], by_arm[arms.to_arm])
    choices["straightness"] = -np.abs(arms.angle)
    choices = choices[choices.from_arm != choices.to_arm]
    best = choices.sort_values(["named", "rank", "straightness"]).drop_duplicates("junction", keep="last")
    return np.isin(np.arange(len(arms.bearing)), best[["from_arm", "to_arm"]])


def _roles(arms: Arms, is_major: Bools) -> Ints:
    """A turn counts as a left one if it crosses the major road's through traffic, whatever its angle."""
    from_major, to_major = is_major[arms.from_arm], is_major[arms.to_arm]
    turns_back = arms.from_arm == arms.to_arm
    is_through = from_major & to_major & ~turns_back
    crosses = arms.any_pair(arms.pairs.crosses & is_through[arms.pairs.other]) | turns_back
    roles = [
        (is_through, _Role.THROUGH),
        (from_major & crosses, _Role.MAJOR_LEFT),
        (from_major, _Role.MAJOR_RIGHT),
        (crosses & (to_major | turns_back), _Role.MINOR_LEFT),
        (crosses, _Role.MINOR_AHEAD),
    ]
    return _first_that_holds(roles, _Role.MINOR_RIGHT)


def _first_that_holds(cases: Sequence[tuple[Any, Any]], otherwise: float) -> NDArray[Any]:
    """Choose among some values, each of which follows its condition."""
    return np.asarray(np.select([condition for condition, _ in cases], [value for _, value in cases], otherwise))


def _lane_groups(arms: Arms, role: Ints, lanes: Floats) -> tuple[Ints, Floats]:
    """A left turn off the major road waits apart. So does one from a minor road that has two lanes or more."""
    is_left = role == _Role.MINOR_LEFT
    has_left, has_others = (np.isin(arms.before, arms.before[chosen]) for chosen in (is_left, ~is_left))
    is_parted = (lanes > 1) & has_left & has_others
    group = np.where(role <= _Role.MAJOR_RIGHT, -1, is_parted & is_left)
    return group, np.select([(role == _Role.MAJOR_LEFT) | (is_parted & is_left), is_parted], [1.0, lanes - 1], lanes)


def _one_queue_an_approach(
    arms: Arms, most: Floats, decay: Floats, follow: Floats, least: Floats, lanes: Floats, opposes: Bools
) -> Rules:
    no_pair, no_movement = np.zeros(len(opposes), bool), np.zeros(len(arms.before), bool)
    group = np.zeros(len(lanes), np.int64)
    return Rules(most, decay, follow, least, group, lanes, opposes.astype(np.float64), no_pair, no_pair, no_movement)


def _most_at_junction(arms: Arms, values: Floats) -> Floats:
    """Give each movement the largest value of its junction's movements."""
    return np.asarray(pd.Series(values).groupby(arms.junction).transform("max"))
