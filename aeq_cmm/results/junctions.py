"""What a saved result says of each movement and each junction: flows, delays and bans."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import shapely

from aeq_cmm.assignment.snapshot import unpacked
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.route_files import read_routes
from aeq_cmm.project.names import TURNS
from aeq_cmm.results.movements import street_names
from aeq_cmm.results.result import Result, inside, turns_with_controls

Movement = tuple[int, int]  # the signed ids of the link before and the link after
_ENDS = ["from_link", "to_link"]


class Junctions:
    """The movements of a result. A class is named as counts name it, and '' is all vehicles."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._record = inside(result).record
        signed_id = (result.links.link_id * result.links.direction).tolist()
        self._tail = dict(zip(signed_id, result.links.a_node.tolist(), strict=True))
        self._head = dict(zip(signed_id, result.links.b_node.tolist(), strict=True))

    def why_no_flows(self, class_name: str) -> str | None:
        """Give the reason for leaving out a class's turning counts, or None if its flows are known."""
        subject = "is a turning count (by via_node_id or from_link)"
        if self._saved is None:
            return (
                f"{subject}, and the result has no turn flows: "
                "run it again with a stochastic algorithm, and 'save_turns: true' under 'assignment'"
            )
        if self._is_everyone(class_name):
            return None
        if self._class_of(class_name) is None:
            return f"{subject} of one core of a class, and turn flows are known only for whole classes"
        if self._record.routes_are_sample:
            return f"{subject} of one class, which needs all the result's routes, and the method 'all' saves a sample"
        if not self._has_routes:
            return (
                f"{subject} of one class, which needs the result's routes: "
                "run it again with 'save_routes: true' under 'assignment'"
            )
        return None

    def flows(self, class_name: str, movements: pd.DataFrame) -> pd.Series:
        """Return a class's vehicles on each row of a table with from_link and to_link. One that nobody makes has 0."""
        if self._saved is not None and self._is_everyone(class_name):
            known = self._saved.flow
        else:
            known = self._summed_from_routes(str(self._class_of(class_name)), movements)
        return known.reindex(pd.MultiIndex.from_frame(movements[_ENDS]), fill_value=0.0).set_axis(movements.index)

    def is_banned(self, class_name: str, movement: Movement) -> bool:
        """Say whether a movement is banned to a class, or for '' to every class."""
        own = self._class_of(class_name)
        names = [own] if own else list(self._record.classes)
        return bool(names) and all(np.isinf(self._penalty(name, movement)) for name in names)

    def delay(self, class_name: str, movement: Movement) -> float:
        """Return the time that a vehicle loses at a movement: its class's penalty, and any queue."""
        return self._penalty(class_name, movement) + self._queues.get(movement, 0.0)

    def delays(self, class_name: str) -> dict[Movement, float]:
        """Return `delay` for each movement that has a rule for this class, or a queue."""
        ruled = (movement for name, movement in self._rules if name == class_name)
        movements = {*ruled, *self._queues}
        known = (movement for movement in movements if all(link in self._tail for link in movement))
        return {movement: self.delay(class_name, movement) for movement in sorted(known)}

    def caveat(self) -> str | None:
        """Return a sentence if some junction time may be missing from `delay`."""
        network = self._record.network
        has_rules = any(user_class.turns for user_class in self._record.classes.values())
        if has_rules and (network is None or network.turns is None):
            return "This result did not record its turn rules, so journey times may lack them. Run it again."
        if has_rules and self._saved is None:
            return "No turn flows were saved with this result, so junction time is the fixed penalties alone."
        return None

    def _penalty(self, class_name: str, movement: Movement) -> float:
        """Return a movement's fixed penalty, which is infinite for a ban."""
        if (class_name, movement) in self._rules:
            return self._rules[class_name, movement]
        user_class = self._record.classes.get(class_name)
        turns = user_class.turns if user_class else None
        turns_back = self._tail[movement[0]] == self._head[movement[1]]
        return np.inf if turns and turns_back and not turns.get("u_turns") else 0.0

    def _class_of(self, name: str) -> str | None:
        """Return the class that has this name, or whose only core has."""
        classes = self._record.classes
        return (
            name if name in classes else next((key for key in classes if [*classes[key].core_totals] == [name]), None)
        )

    def _is_everyone(self, class_name: str) -> bool:
        return not class_name or list(self._record.classes) == [self._class_of(class_name)]

    def _summed_from_routes(self, class_name: str, movements: pd.DataFrame) -> pd.Series:
        routes = read_routes(inside(self._result).saved.routes_file(), pc.field("class") == class_name)
        lists = routes["links"].combine_chunks()
        link = lists.flatten().to_numpy().astype(np.int64)  # [entry]
        route = lists.value_parent_indices().to_numpy()  # [entry]
        before = np.flatnonzero((route[:-1] == route[1:]) & np.isin(link[:-1], movements.from_link))
        flow = pd.Series(routes["flow"].to_numpy()[route[before]])
        return flow.groupby([link[before], link[before + 1]]).sum()

    @cached_property
    def _saved(self) -> pd.DataFrame | None:
        return turns_with_controls(self._result).set_index(_ENDS) if inside(self._result).has_companion(TURNS) else None

    @cached_property
    def _queues(self) -> dict[Movement, float]:
        return {} if self._saved is None else dict(self._saved.queue.dropna().items())

    @cached_property
    def _has_routes(self) -> bool:
        try:
            inside(self._result).saved.routes_file()
        except InputError:
            return False
        return True

    @cached_property
    def _rules(self) -> dict[tuple[str, Movement], float]:
        network = self._record.network
        if network is None or network.turns is None:
            return {}
        rows = unpacked(network.turns)[["class", *_ENDS, "penalty"]].itertuples(index=False)
        return {(name, (from_link, to_link)): penalty for name, from_link, to_link, penalty in rows}


def junctions_of(result: Result) -> gpd.GeoDataFrame | None:
    """Return the nodes at which a movement has a capacity, the one that costs most time first. None if there are none.

    A node has its `flow` in vehicles, their `total_delay` and mean `delay`, and the `name` of its streets. The
    movement that is most loaded gives `from_link`, `to_link`, `voc` and `worst_delay`. Another may have the
    `longest_delay`.
    """
    if not inside(result).has_companion(TURNS):
        return None
    turns = turns_with_controls(result).dropna(subset="geometry")
    turns = turns[turns.via_node.isin(turns.via_node[turns.voc.notna()])]
    if turns.empty:
        return None
    totals = turns.assign(total_delay=turns.flow * turns.delay).groupby("via_node")[["flow", "total_delay"]].sum()
    worst = turns.loc[turns.groupby("via_node").voc.idxmax()].set_index("via_node")
    table = totals.assign(
        name=street_names(result.links, result.links.flow).reindex(totals.index, fill_value=""),
        delay=(totals.total_delay / totals.flow).fillna(0.0),
        from_link=worst.from_link,
        to_link=worst.to_link,
        voc=worst.voc,
        worst_delay=worst.delay,
        longest_delay=turns.groupby("via_node").delay.max(),
    )
    points = gpd.GeoDataFrame(table, geometry=shapely.get_point(worst.geometry.to_numpy(), 1), crs=4326)
    return points.sort_values("total_delay", ascending=False, kind="stable").reset_index()
