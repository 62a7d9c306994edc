"""Running AequilibraE's own algorithms on inputs that we have checked.

They get a network of their own, with the user's links in the user's order. Each class has a mode to itself there, so
that it meets just the links and turns that it would meet in one of our algorithms.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from aequilibrae.routing.network import Network
from aequilibrae.traffic import TrafficAssignment, TrafficClass
from aequilibrae.traffic.vdf import bpr

from aeq_cmm.assignment.description import describe_model, solved_network, solved_turns, unreachable_trips
from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.run import Matrix, Skims, new_identity
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import check_reachability
from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.config.abilities import STOCK
from aeq_cmm.host import stock_checks
from aeq_cmm.host.aeq2.link_order import LinkOrder
from aeq_cmm.host.host_warnings import without_needless_warnings
from aeq_cmm.inputs.classes import ClassInputs
from aeq_cmm.inputs.inputs import Inputs

_NODES = ["from_node", "via_node", "to_node"]


def refuse_for_stock(inputs: Inputs, settings: Settings) -> None:
    """Refuse the inputs that only our algorithms can take."""
    stock_checks.refuse_our_skims(inputs)
    if len(inputs.controls.table):
        raise InputError(
            f"The stock algorithm '{settings.algorithm}' has no junction delays that grow with flow, and the turns "
            f"give a capacity to {counted(len(inputs.controls.table), 'movement')}. Use one of ours, such as "
            "'cmm-sue', or remove the capacities and the junctions."
        )


class StockRun:
    """A `Run` by a stock algorithm. Making one runs it, with `tuning` as further arguments of the stock `execute`."""

    abilities = STOCK

    def __init__(
        self, assignment: TrafficAssignment, inputs: Inputs, settings: Settings, tuning: Mapping[str, Any]
    ) -> None:
        refuse_for_stock(inputs, settings)
        self.inputs, self._settings = inputs, settings
        self.unassigned: pd.DataFrame | None = unreachable_trips(check_reachability(inputs, settings))
        self.procedure_id, self.timestamp = new_identity()
        self.zone_id, self.cores = inputs.zone_id, inputs.cores
        self.network = solved_network(inputs)
        self.turn_rules = solved_turns(inputs)
        order = LinkOrder(assignment.network, inputs.links)
        try:
            with without_needless_warnings():
                self.stock = _stock_assignment(assignment, inputs, order)
                self.stock.execute(max_iterations=settings.max_iter, rgap=settings.rgap, cores=settings.cores, **tuning)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"AequilibraE's '{settings.algorithm}' refuses this model: {error}.") from error

        solver = self.stock.assignment
        self.convergence: dict[str, list[Any]] = solver.convergence_report
        self.converged = stock_checks.check_convergence(settings.algorithm, solver.rgap, settings.rgap)
        for class_index, name in enumerate(self.cores):
            flow = order.from_host(self.stock.class_results[name].total_link_loads)
            links = inputs.classes[class_index].user_class.links
            stock_checks.check_balance(settings.algorithm, name, links, flow, self.trips(class_index), self.unassigned)

    def results(self) -> pd.DataFrame:
        """See `Run`."""
        return _with_signed_ids(self.stock.results())

    def describe(self) -> RunRecord:
        """See `Run`."""
        record = describe_model(self.inputs, self._settings)
        record.converged, record.procedure_id = self.converged, self.procedure_id
        if self.turn_rules is not None:
            record.junction_time = float(
                sum(results.total_turn_penalty for results in self.stock.class_results.values())
            )
        for class_index, name in enumerate(self.cores):
            stock_checks.count_trips(record.classes[name], name, self.trips(class_index), self.unassigned)
        return record

    def skims(self, class_index: int) -> Skims:
        """See `Run`. Those of `skim_congested` replace the final ones."""
        state = self.stock._class_states[class_index]  # noqa: SLF001 - only this has the last iteration's skims
        final = state._aon_results.skims if state.congested_skims is None else state.congested_skims  # noqa: SLF001
        return Skims(self._as_matrix(final), self._as_matrix(state.results.skims))

    def trips(self, class_index: int) -> Floats:
        """See `Run`."""
        return np.asarray(self.inputs.classes[class_index].user_class.demand.sum(axis=2))

    def select_link_flows(self) -> pd.DataFrame:
        """See `Run`."""
        return _with_signed_ids(self.stock.select_link_flows())

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """See `Run`."""
        return self.inputs.classes[class_index].user_class.selected_ids

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """See `Run`."""
        answers = self.stock.class_results[self.inputs.names[class_index]].select_link_od
        by_query = {} if answers is None else answers.matrices
        return {query: np.dstack([trips.toarray() for trips in cores.values()]) for query, cores in by_query.items()}

    def _as_matrix(self, skims: Any) -> Matrix:
        matrices = {} if skims is None else skims.matrices
        no_cores = np.empty((len(self.zone_id), len(self.zone_id), 0))
        return Matrix(list(matrices), np.dstack([no_cores, *matrices.values()]))


def _with_signed_ids(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its link ids as signed integers."""
    return table.set_axis(table.index.astype(np.int64))


def _stock_network(assignment: TrafficAssignment, inputs: Inputs, order: LinkOrder, modes: list[str]) -> Network:
    """Copy the user's network, with checked fields, and with each class's links and turns under its own mode."""
    links = inputs.links
    columns: dict[str, Any] = {"modes": ""}
    for mode, class_inputs in zip(modes, inputs.classes, strict=True):
        is_open = links.columns("open", class_inputs.user_class.links.open.astype(float))["open_tot"] > 0
        columns["modes"] = np.char.add(columns["modes"], np.where(is_open, mode, ""))
    for name, values in _fields(inputs, is_congested=assignment.vdf is not None).items():
        sides = links.columns(name, values)
        columns |= {side: sides[side] for side in (f"{name}_ab", f"{name}_ba")}
    new_columns = order.rows(links.frame(columns)).reset_index(drop=True)
    table = assignment.network.links.reset_index(drop=True).drop(columns=list(columns), errors="ignore")

    turns = [
        _restrictions(class_inputs).assign(modes=mode) for mode, class_inputs in zip(modes, inputs.classes, strict=True)
    ]
    return Network(
        table.join(new_columns), centroids=inputs.zone_id, turn_restrictions=pd.concat(turns, ignore_index=True)
    )


def _stock_assignment(assignment: TrafficAssignment, inputs: Inputs, order: LinkOrder) -> TrafficAssignment:
    """Set up the stock assignment that does the work, on a network of its own."""
    supply = inputs.supply
    modes = [chr(ord("a") + class_index) for class_index in range(len(inputs.classes))]
    network = _stock_network(assignment, inputs, order, modes)
    classes = [
        _stock_class(traffic_class, class_inputs, mode)
        for traffic_class, class_inputs, mode in zip(assignment.classes, inputs.classes, modes, strict=True)
    ]
    return TrafficAssignment(
        network=network,
        classes=classes,
        time_field=supply.time_field,
        capacity_field=supply.capacity_field,
        vdf=assignment.vdf or bpr,
        algorithm=assignment.algorithm,
        name_mapping=supply.parameters,
        preload=order.to_host(inputs.delay.preload) if supply.preloads else None,
    )


def _fields(inputs: Inputs, *, is_congested: bool) -> dict[str, Floats]:
    """Return the fields that the stock code reads. It wants sound values even on links that no class may use."""
    supply, delay, used = inputs.supply, inputs.delay, inputs.used
    fields = {}
    for class_inputs in inputs.classes:
        user_class = class_inputs.user_class
        for name in filter(None, (*user_class.skim_fields, user_class.cost_field, user_class.fixed_cost_field)):
            fields[name] = np.where(used, user_class.links.zero_filled(name, "a stock run"), 0.0)
    for name, values in zip(supply.parameter_names, delay.parameter.T, strict=False):
        field = (supply.parameters or {}).get(name)
        if isinstance(field, str):
            fields[field] = _filled(values, used)
    free_time = np.where(used | (delay.free_time > 0), delay.free_time, 1.0)
    fields[str(supply.time_field)] = free_time if is_congested else np.maximum(free_time, 1e-300)
    fields[str(supply.capacity_field)] = np.where(np.isfinite(delay.capacity), delay.capacity, 1.0)
    return fields


def _filled(values: Floats, used: Bools) -> Floats:
    """Give the unused links the value of the first link that is used."""
    return np.where(used, values, values[np.argmax(used)])


def _stock_class(traffic_class: TrafficClass, class_inputs: ClassInputs, mode: str) -> TrafficClass:
    user_class = class_inputs.user_class
    links = user_class.links
    pairs = np.column_stack([links.link_id, links.direction])
    selections = {query: pairs[chosen & links.open].tolist() for query, chosen in user_class.selections.items()}
    graph_options = {**traffic_class.graph_options, "allow_uturns": bool(user_class.turns.u_turns)}
    return replace(
        traffic_class, mode=mode, select_link_sets=selections, select_link_od=True, graph_options=graph_options
    )


def _restrictions(class_inputs: ClassInputs) -> pd.DataFrame:
    """Return a class's turns by their three nodes, which is the only way that AequilibraE can name one."""
    if not (split := class_inputs.graph.split):
        return pd.DataFrame({**dict.fromkeys(_NODES, np.empty(0, np.int64)), "penalty": np.empty(0)})
    movements = split.movements
    node_id = class_inputs.user_class.links.node_id
    nodes = (movements.tail[movements.before], movements.via, movements.head[movements.after])
    table = pd.DataFrame({name: node_id[node] for name, node in zip(_NODES, nodes, strict=True)})
    table["penalty"] = movements.penalty
    default_penalty = np.where(movements.turning_back & (not movements.u_turns), np.inf, 0.0)
    restrictions = table[table.penalty != default_penalty].drop_duplicates()
    # Movements through the same three nodes must all have the same penalty.
    same_nodes = table.merge(restrictions, on=_NODES, suffixes=("", "_stated"))
    nodes_at_fault = same_nodes.via_node[same_nodes.penalty != same_nodes.penalty_stated].unique()
    if len(nodes_at_fault):
        raise InputError(
            f"The turns at node_id {first_few(nodes_at_fault, len(nodes_at_fault))} tell parallel links apart, which "
            "AequilibraE's algorithms cannot. Use one of ours, such as 'cmm-sue', or split one of those links."
        )
    return restrictions
