"""A network in memory, as the changes so far have left it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few, suggest
from aeq_cmm.config.change_keys import Stated
from aeq_cmm.project.network import StoredNetwork, mode_named
from aeq_cmm.study.changes.clone_history import CloneHistory, Differences
from aeq_cmm.study.changes.delay_shares import DelayShares
from aeq_cmm.tables.ids import ImportedIds

SIDES = {1: "_ab", -1: "_ba"}  # by direction
STRUCTURE = ("link_id", "a_node", "b_node", "geometry")
WHOLE_LINK_FIELDS = ("direction", "modes", "distance", "name", "link_type")  # never by direction


class Model(NamedTuple):
    """What the changes need to know of a study's project and assignment files."""

    base: StoredNetwork
    clones: dict[str, StoredNetwork]  # those that the study takes, by name
    histories: dict[str, CloneHistory]  # of those clones
    folder: Path  # from which the study's paths start
    ids: ImportedIds
    fields: Collection[str]  # the link fields that any period reads
    additive_fields: Collection[str]  # those of them that add up along a route
    time_fields: Collection[str]
    preload_fields: Collection[str]
    function_fields: Collection[str]  # those that hold the names of delay functions
    delay_shares: Sequence[DelayShares]  # of each function that a link may have
    modes: str  # the letters of those that any class uses
    period_count: int
    charge_fields: Collection[str]  # the fixed costs that are tolls or other charges
    blocks_zones: bool  # whether no class may pass through a zone

    @property
    def stored_node_ids(self) -> set[int]:
        """The ids of the nodes of the project and of the clones."""
        return {node for network in (self.base, *self.clones.values()) for node in network.nodes.index}


class Junction(NamedTuple):
    """A new node on a link, which is cut there once all changes are made."""

    link_id: int
    node_id: int
    piece_id: int  # the link id of the piece that starts at the node


class Claim(NamedTuple):
    """Some links on which a change has set or multiplied a field, or which it has closed."""

    stated: Stated
    field: str  # empty for whether the links are open at all
    signed_ids: Ints
    value: object  # changes with equal values agree. All that multiply have the same.


@dataclass
class EditedNetwork:
    """The links and nodes of one case. Splits and turns wait here until all changes are made."""

    model: Model
    links: pd.DataFrame  # by link_id, with geometry
    nodes: pd.Series
    claims: list[Claim] = field(default_factory=list)
    junctions: list[Junction] = field(default_factory=list)
    closed_directions: dict[int, set[str]] = field(default_factory=dict)  # the modes, by signed id of a two-way link
    drawn: list[tuple[Stated, list[int]]] = field(default_factory=list)  # the links that each `add_links` added
    given_link_ids: set[int] = field(default_factory=set)  # by `new_link_id`
    sites: dict[int, Stated] = field(default_factory=dict)  # the change that added each new zone, by its id
    stable_node_ids: set[int] = field(default_factory=set)  # of all the case's new zones, and of their junctions
    warnings: list[str] = field(default_factory=list)
    differences: dict[int, Differences] = field(default_factory=dict)  # of each clone, by its change's number

    def __post_init__(self) -> None:
        networks = [self.model.base, *self.model.clones.values()]
        self._last_link_id = max(int(network.links.index.max()) for network in networks)
        self._last_node_id = max(int(network.nodes.index.max()) for network in networks)

    def new_link_id(self) -> int:
        """Return an id that no link has, here or in a clone."""
        self._last_link_id += 1
        if self._last_link_id in self.links.index:
            return self.new_link_id()
        self.given_link_ids.add(self._last_link_id)
        return self._last_link_id

    def new_node_id(self) -> int:
        """Return an id that no node has, here or in a clone."""
        self._last_node_id += 1
        return self.new_node_id() if self._last_node_id in self.stable_node_ids else self._last_node_id

    def add_node(self, node_id: int, point: shapely.Point) -> None:
        """Add a node."""
        self.nodes = pd.concat([self.nodes, pd.Series([point], [node_id], object)])

    def append(self, rows: pd.DataFrame) -> None:
        """Add links, by link_id. The fields that they lack are empty."""
        filled = rows.dropna(axis=1, how="all").infer_objects()
        self.links = pd.concat([self.links, filled]).rename_axis("link_id")

    def find_field(self, name: str) -> tuple[str, Sequence[int]]:
        """Return the field that a user names, without any _ab or _ba, and the directions that the name covers."""
        for direction, ending in SIDES.items():
            if name.endswith(ending) and name.removesuffix(ending) in fields_of(self.links):
                return name.removesuffix(ending), [direction]
        if name not in fields_of(self.links):
            raise InputError(f"the links have no field '{name}'. {suggest(name, fields_of(self.links))}")
        return name, list(SIDES)

    def write(self, name: str, chosen: pd.DataFrame, values: pd.DataFrame) -> None:
        """Write a field where `chosen` is true. Both tables have a row for each link and a column for each direction.

        A field that the two directions share becomes a pair, if they now differ.
        """
        merged = side_values(self.links, name).astype(object).mask(chosen, values)
        driven = driven_directions(self.links)
        agree = (merged[1] == merged[-1]) | merged.isna().all(axis=1) | ~driven.all(axis=1)
        if not any(name + ending in self.links for ending in SIDES.values()) and agree.all():
            is_ba = chosen[-1] & ~(chosen[1] & driven[1])
            self.links[name] = merged[1].mask(is_ba, merged[-1]).infer_objects()
            return
        for direction, ending in SIDES.items():
            if name in self.links or name + ending in self.links or (chosen & driven)[direction].any():
                self.links[name + ending] = merged[direction].infer_objects()
        self.links = self.links.drop(columns=name, errors="ignore")

    def claim(self, claim: Claim) -> None:
        """Record a claim, or refuse it if another change of the same scheme, or of the same year, disagrees."""
        for other in self.claims:
            is_rival = other.stated.of_year == claim.stated.of_year and other.field == claim.field
            if not is_rival or other.value == claim.value:
                continue
            if len(shared := np.intersect1d(other.signed_ids, claim.signed_ids)):
                conflict = f"both change '{claim.field}' on" if claim.field else "close and edit the same"
                raise InputError(f"this and {other.stated.place} {conflict} {named_links(shared)}. Keep one of them.")
        self.claims.append(claim)

    def mode_letters(self, names: Sequence[str]) -> str:
        """Return the letters of modes that are given by their letters or names."""
        modes = self.model.base.tables.modes
        letters = ""
        for name in names:
            if letter := mode_named(name, modes):
                letters += letter
            elif set(name) <= modes.keys():
                letters += name
            else:
                offered = ", ".join(f"{letter} ({title})" for letter, title in modes.items())
                raise InputError(f"the project has no mode '{name}'. Choose from: {offered}.")
        return "".join(dict.fromkeys(letters))

    def warn(self, stated: Stated, sentence: str) -> None:
        """Note a doubt about a change."""
        self.warnings.append(f"{stated.place}: {sentence}")


def stem_of(column: str) -> str:
    """Return a field's name without any _ab or _ba."""
    return column[:-3] if column.endswith(tuple(SIDES.values())) else column


def fields_of(links: pd.DataFrame) -> list[str]:
    """List the fields that a change may write, with each pair of directions as one."""
    return list(dict.fromkeys(stem_of(column) for column in links.columns if column not in STRUCTURE))


def side_values(links: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a field with a column for each direction, by the rule of `Links.field`."""
    shared = links.get(name, pd.Series(np.nan, links.index))
    sides = {}
    for direction, ending in SIDES.items():
        own = links.get(name + ending, shared)
        sides[direction] = own.astype(object).where(own.notna(), shared).infer_objects()
    return pd.DataFrame(sides)


def driven_directions(links: pd.DataFrame) -> pd.DataFrame:
    """Mark the directions that each link has."""
    return pd.DataFrame({direction: links.direction != -direction for direction in SIDES})


def signed_ids_of(chosen: pd.DataFrame) -> Ints:
    """List the chosen directions by their signed ids."""
    return np.concatenate([direction * chosen.index[chosen[direction]].to_numpy(np.int64) for direction in SIDES])


def named_links(signed_ids: Collection[int]) -> str:
    """Count and list the roads of some links, as in '2 links (link_id 29, 48)'."""
    link_ids = np.unique(np.abs(list(signed_ids)))
    return f"{counted(len(link_ids), 'link')} (link_id {first_few(link_ids, len(link_ids))})"
