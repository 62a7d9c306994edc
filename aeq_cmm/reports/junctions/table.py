"""Every movement at the junctions that have a capacity. A comparison sets before beside after."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.bearings import U_TURN, turn_angles
from aeq_cmm.project.names import TURNS
from aeq_cmm.reports.bands import Subject
from aeq_cmm.reports.map.rows import MapRows
from aeq_cmm.results.movements import BEARINGS, described, link_rows, street_names
from aeq_cmm.results.result import Result, inside, turns_with_controls
from aeq_cmm.results.route_sums import turns_out_of
from aeq_cmm.results.select_zone import ZoneTraffic
from aeq_cmm.results.service import with_service

FIGURES = [
    *("control", "lanes", "green", "cycle", "flow", "capacity", "voc"),
    *("delay_seconds", "queue_vehicles", "level_of_service"),
]
_ENDS = ["before", "after"]  # a movement's links, as rows of the subject's
_UNCONTROLLED = {"control": "", **dict.fromkeys(("lanes", "green", "cycle", "capacity", "voc"), np.nan)}


def results_by_ending(subject: Subject) -> dict[str, Result]:
    """Return the results, by the ending of their columns' names."""
    return {"": subject} if isinstance(subject, Result) else {"_a": subject.a, "_b": subject.b}


def zone_column(traffic: ZoneTraffic, figure: str, ending: str) -> str:
    """Name the column of a zone's 'flow' or 'share'."""
    return f"zone_{traffic.name}_{figure}{ending}"


def movement_table(subject: Subject, zones: Sequence[ZoneTraffic] = ()) -> pd.DataFrame | None:
    """Return a row for each movement at a node where either result has a capacity. None if there is no such node.

    Each result has the columns of FIGURES, which are empty for a movement that it lacks, or whose flow it did not
    save. A junction's approaches come clockwise from the north, and their movements from left to right.
    """
    results = results_by_ending(subject)
    if not any("overloaded_junctions" in result.totals for result in results.values()):
        return None
    saved = {
        ending: turns_with_controls(result).dropna(subset="geometry")
        for ending, result in results.items()
        if inside(result).has_companion(TURNS)
    }
    nodes = pd.concat([turns.via_node[turns.voc.notna()] for turns in saved.values()]).unique()
    if not len(nodes):
        return None
    sides = {ending: _Side(subject, result, saved.get(ending), nodes) for ending, result in results.items()}
    ends = pd.concat([side.known[_ENDS] for side in sides.values()]).drop_duplicates(ignore_index=True)
    figures = {ending: side.figures(ends) for ending, side in sides.items()}
    columns = {name + ending: figures[ending][name] for name in FIGURES for ending in sides}
    for ending, side in sides.items():
        for traffic in (traffic for traffic in zones if traffic.result is results[ending]):
            total = columns[f"flow{ending}"]
            flow = side.zone_flow(traffic, ends).where(total.notna())
            columns[zone_column(traffic, "flow", ending)] = flow
            columns[zone_column(traffic, "share", ending)] = (flow / total.where(total > 0)).clip(upper=1.0)
    return _in_reading_order(_named(subject, ends).assign(**columns))


def for_spreadsheet(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns of a `movement_table` that serve only to draw it."""
    return table.drop(columns=[*_ENDS, *BEARINGS])


class _Side:
    """One result's movements at some nodes, between the rows of the subject's links."""

    def __init__(self, subject: Subject, result: Result, saved: pd.DataFrame | None, nodes: Sequence[int]) -> None:
        self._result = result
        self._time_unit = result.time_unit or subject.time_unit
        self._rows = MapRows(subject, result)
        turns = self._from_routes(nodes) if saved is None else self._on_map(saved)
        self._has_flows = turns is not None
        known = pd.concat([turns, self._along_cut_links(result.links.flow).assign(delay=0.0)], ignore_index=True)
        self.known: pd.DataFrame = known[np.isin(subject.links.b_node.to_numpy()[known.before], nodes)]

    def figures(self, ends: pd.DataFrame) -> pd.DataFrame:
        """Return FIGURES for some movements. One that nobody makes has a flow of 0, if both its links are open."""
        turns = ends.merge(self.known, how="left", on=_ENDS).reindex(columns=["flow", "delay", *_UNCONTROLLED])
        is_open = self._rows.on_map(self._result.links.status == "open").to_numpy() == 1
        is_unused = turns.flow.isna() & is_open[ends.before] & is_open[ends.after] & self._has_flows
        turns = turns.assign(flow=turns.flow.mask(is_unused, 0.0), control=turns.control.astype(object).fillna(""))
        turns = with_service(turns, self._time_unit, inside(self._result).record.period_hours)
        return turns.assign(
            lanes=turns.lanes.where(turns.capacity.notna()),
            queue_vehicles=turns.queue_vehicles.where(turns.delay.notna()),
        )

    def zone_flow(self, traffic: ZoneTraffic, ends: pd.DataFrame) -> pd.Series:
        """Return a zone's vehicles on some movements."""
        known = pd.concat([self._on_map(traffic.turns), self._along_cut_links(traffic.links.flow)])
        return ends.merge(known, how="left", on=_ENDS).flow.fillna(0.0)

    def _on_map(self, turns: pd.DataFrame) -> pd.DataFrame:
        before, after = link_rows(self._result, turns.from_link), link_rows(self._result, turns.to_link)
        return self._between(pd.DataFrame(turns.drop(columns="geometry")).assign(before=before, after=after))

    def _between(self, turns: pd.DataFrame) -> pd.DataFrame:
        """Change the ends of some turns from rows of the result's links to rows of the subject's."""
        turns = turns.assign(before=self._rows.last[turns.before], after=self._rows.first[turns.after])
        return turns[(turns.before >= 0) & (turns.after >= 0)]

    def _from_routes(self, nodes: Sequence[int]) -> pd.DataFrame | None:
        """Sum the turn flows of a result that saved none, if it saved all its routes and has no queues to show."""
        contents = inside(self._result)
        if contents.record.routes_are_sample or contents.record.period_hours is not None:
            return None
        try:
            flows = turns_out_of(self._result, self._result.links.b_node.isin(nodes).to_numpy())
        except InputError:
            return None
        delay = 0.0 if contents.junction_time == 0 else np.nan
        return self._between(flows.rename("flow").reset_index()).assign(delay=delay)

    def _along_cut_links(self, link_flow: pd.Series) -> pd.DataFrame:
        """Return the traffic that passes each point at which the other result has cut a link."""
        joints = [(*joint, link) for link, pieces in self._rows.pieces.items() for joint in pairwise(pieces)]
        before, after, link = np.array(joints, np.int64).reshape(-1, 3).T
        return pd.DataFrame({"before": before, "after": after, "flow": link_flow.to_numpy()[link]})


def _named(subject: Subject, ends: pd.DataFrame) -> pd.DataFrame:
    links = subject.links
    before, after = ends.before.to_numpy(), ends.after.to_numpy()
    signed_id = (links.link_id * links.direction).to_numpy()
    node = links.b_node.to_numpy()[before]
    names = street_names(links, links.flow if isinstance(subject, Result) else links.flow_b)
    columns = {
        "via_node": node,
        "junction": names.reindex(node, fill_value="").to_numpy(),
        "from_link": signed_id[before],
        "to_link": signed_id[after],
    }
    return ends.assign(**columns).join(described(links, before, after))


def _in_reading_order(table: pd.DataFrame) -> pd.DataFrame:
    clockwise = (112.5 - table.from_bearing) % 360  # from where the north's eighth of the compass starts
    leftward = turn_angles(table.from_bearing.to_numpy(), table.to_bearing.to_numpy())
    order = np.lexsort([-leftward, table.kind == U_TURN, table.before, clockwise, table.via_node])
    return table.iloc[order].reset_index(drop=True)
