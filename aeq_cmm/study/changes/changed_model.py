"""Making a list of changes, in order."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.assignment.snapshot import DRAWN_FIELDS
from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.config.change_keys import (
    AddLinks,
    AddTrips,
    AddZone,
    Change,
    ChangeOfLinks,
    Close,
    ControlJunction,
    EditLinks,
    GrowTo,
    MultiplyTrips,
    Stated,
    TakeScenario,
    Turn,
)
from aeq_cmm.study.changes import trips
from aeq_cmm.study.changes.clones import take_scenario
from aeq_cmm.study.changes.closures import close_directions, close_links
from aeq_cmm.study.changes.fields import edit_links
from aeq_cmm.study.changes.growth import grow_to
from aeq_cmm.study.changes.joints import check_connected, cut_links
from aeq_cmm.study.changes.junctions import junction_table
from aeq_cmm.study.changes.network import EditedNetwork, Model
from aeq_cmm.study.changes.new_links import add_links
from aeq_cmm.study.changes.site_ids import site_node_ids
from aeq_cmm.study.changes.site_trips import add_site_trips
from aeq_cmm.study.changes.sites import add_site
from aeq_cmm.study.changes.turns import turn_table


class ChangedModel:
    """The project's model with some changes made. Every fault is refused at once, each with its line.

    Attributes:
        links: All fields and the geometry, by link_id.
        closed_directions: By mode letter, the signed ids that are closed to it on links that it may otherwise use.
        added_zones: The longitude and latitude of each new zone, by its id.
        turn_tables, junction_tables: The turns and the junctions that the changes state.
        sentences: What each change did, by its number. Those on trips come with `change_trips`.
        warnings: Doubts about the changes.
        differences: How each clone's links differ from the project's, by its change's number. `CaseFiles` words them.
    """

    def __init__(self, model: Model, changes: Sequence[Stated]) -> None:
        self._model, self._changes = model, changes
        self._faults = Faults()
        self.sentences: dict[int, str] = {}
        self.turn_tables: list[pd.DataFrame] = []
        self.junction_tables: list[pd.DataFrame] = []
        self._site_sentences: dict[int, str] = {}  # on the network, to which `change_trips` adds those on the trips
        network = EditedNetwork(model, model.base.links.copy(), model.base.nodes)
        network.stable_node_ids = site_node_ids(model, changes)
        self.warnings, self.differences, self._warn = network.warnings, network.differences, network.warn
        for stated in changes:
            with self._faults.at(stated.place):
                _refuse_shifting_ids(network, stated.change, changes)
                self._change_links(network, stated)
        refuse(self._faults)

        self.added_zones = {zone: list(network.nodes[zone].coords[0]) for zone in network.sites}
        uncut = network.links.copy()
        cut_links(network)
        self.closed_directions = close_directions(network)
        for stated, link_ids in network.drawn:
            with self._faults.at(stated.place):
                check_connected(network, link_ids)
        for index, stated in enumerate(changes):
            if isinstance(stated.change, Turn):
                with self._faults.at(stated.place):
                    table, sentence = turn_table(network, uncut, stated.change, stated, changes[:index])
                    self.turn_tables += [table] if len(table) else []
                    self.sentences[stated.number] = sentence
            elif isinstance(stated.change, ControlJunction):
                with self._faults.at(stated.place):
                    table, self.sentences[stated.number] = junction_table(
                        network, stated.change, stated, changes[:index]
                    )
                    self.junction_tables.append(table)
        refuse(self._faults)
        self.links = network.links.astype(dict.fromkeys(("a_node", "b_node", "direction"), "int64"))

    def change_trips(self, demands: trips.Demands, zone_id: Ints) -> None:
        """Make the changes to trips, in place."""
        to_come = set(self.added_zones)  # A change knows nothing of the zones that are added after it.
        for stated in self._changes:
            if isinstance(stated.change, AddZone):
                to_come.remove(stated.change.add_zone.zone)
            if not isinstance(stated.change, MultiplyTrips | AddTrips | AddZone | GrowTo):
                continue
            exists = ~np.isin(zone_id, list(to_come))
            pairs = np.ix_(exists, exists) if to_come else np.s_[:, :]
            present = {name: matrix[pairs] for name, matrix in demands.items()}
            with self._faults.at(stated.place):
                self._change_trips(present, zone_id[exists], stated)
            for name, matrix in present.items():
                demands[name][pairs] = matrix
        refuse(self._faults)

    def redrawn(self) -> pd.DataFrame:
        """Return the links that a map must draw otherwise than the project's. One that is gone has no geometry."""
        fields = [name for name in DRAWN_FIELDS if name != "link_id"]
        new = self.links[fields]
        old = self._model.base.links[fields]
        before = old.reindex(new.index)
        is_same = ((before == new) | (before.isna() & new.isna())).drop(columns="geometry").all(axis=1)
        is_same &= shapely.equals_exact(before.geometry.where(is_same, None).to_numpy(), new.geometry.to_numpy())
        return pd.concat([new[~is_same], old.drop(new.index, errors="ignore").assign(geometry=None)]).reset_index()

    def _change_trips(self, demands: trips.Demands, zone_id: Ints, stated: Stated) -> None:
        match stated.change:
            case MultiplyTrips() as change:
                self.sentences[stated.number] = trips.multiply_trips(demands, zone_id, change)
            case AddTrips() as change:
                self.sentences[stated.number] = trips.add_trips(demands, zone_id, change)
            case AddZone() as change:
                sentence = add_site_trips(demands, zone_id, change.add_zone, self._model)
                self.sentences[stated.number] = f"{self._site_sentences[stated.number]} {sentence}"
            case GrowTo() as change:
                warn = partial(self._warn, stated)
                self.sentences[stated.number] = grow_to(demands, zone_id, change, self._model, warn)

    def _change_links(self, network: EditedNetwork, stated: Stated) -> None:
        match stated.change:
            case EditLinks() as change:
                self.sentences[stated.number] = edit_links(network, change, stated)
            case Close() as change:
                self.sentences[stated.number] = close_links(network, change, stated)
            case AddLinks() as change:
                self.sentences[stated.number] = add_links(network, change, stated)
            case AddZone() as change:
                self._site_sentences[stated.number] = add_site(network, change.add_zone, stated)
            case TakeScenario() as change:
                self.sentences[stated.number] = take_scenario(network, change, stated)


def _refuse_shifting_ids(network: EditedNetwork, change: Change, changes: Sequence[Stated]) -> None:
    """Refuse to name a link or node by an id that we gave it, since that depends on what else a case adds."""
    named = [link_id for link_id, _ in change.links or ()] if isinstance(change, ChangeOfLinks) else []
    nodes = set(change.turn) if isinstance(change, Turn) else set()
    if isinstance(change, ControlJunction):
        nodes = {change.junction}
    elif isinstance(change, AddZone):
        access = change.add_zone.access
        named = [link_id for link_id in (access.link, access.like) if link_id is not None]
        nodes = {access.node} if access.node is not None and access.node in network.nodes.index else set()
    for link_id in [*named, *([change.like] if isinstance(change, AddLinks) else [])]:
        if link_id in network.given_link_ids:
            raise InputError(
                f"the id {link_id} went to a new link, and may go to another in another year or scheme. Give the link "
                "a 'link_id' or a 'name' of your own where you add it, and use that."
            )
    additions = sum(_numbers_nodes(stated.change) for stated in changes)
    new_nodes = nodes - network.model.stored_node_ids - network.stable_node_ids if nodes else set()
    if new_nodes and additions > 1:
        raise InputError(
            f"node {min(new_nodes)} is not the project's. A change may name a new node only where a single change "
            "adds links, as the ids of new nodes depend on all that is added."
        )


def _numbers_nodes(change: Change) -> bool:
    """Say whether a change may add nodes, whose ids then follow from those of the nodes before them."""
    return isinstance(change, AddLinks | TakeScenario) or (
        isinstance(change, AddZone) and bool(change.add_zone.access.file)
    )
