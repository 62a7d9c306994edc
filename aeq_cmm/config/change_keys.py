"""The kinds of change that a scheme or a year can make."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from aeq_cmm.common.wording import suggest
from aeq_cmm.config.assignment_file import FieldName, Id, LinkId, Name, NodeId, ZoneId, listed
from aeq_cmm.config.choice_settings import Number, Positive, Section, as_number, plain_key
from aeq_cmm.tables.ids import AS_TYPED, read_link_name
from aeq_cmm.tables.junctions import CONTROLS, LONGEST_CYCLE, SHORTEST_CYCLE, UNCONTROLLED, control_named
from aeq_cmm.tables.numbers import read_number

_SINGULARS = {
    "class": "classes",
    "destination": "destinations",
    "link": "links",
    "mode": "modes",
    "origin": "origins",
    "period": "periods",
    "zone": "zones",
}
_BANS = {"ban", "banned", "-1", "inf"}


def _link_name(value: object, info: ValidationInfo) -> tuple[int, int]:
    link = read_link_name(str(value), info.context or AS_TYPED)
    if link is None:
        raise ValueError("must be a link id, as in 29, or one direction of it, as in 29AB or 29BA")
    return link


def _one_or_more(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _penalty(value: object) -> float:
    text = str(as_number(value)).strip().casefold()
    if text in _BANS:
        return float("inf")
    penalty = read_number(text)
    if penalty is None or penalty < 0:
        raise ValueError("must be 'ban', or a time of 0 or more")
    return penalty


def _control(value: object) -> float:
    text = str(as_number(value)).strip().casefold()
    if text == "remove":
        return float("inf")
    number = read_number(text)
    if number is None or not 0 < number < float("inf"):
        raise ValueError("must be a number above 0, or the word 'remove'")
    return number


def _junction_control(text: str) -> str:
    control = control_named(text)
    if control is None:
        raise ValueError(f"is not known. {suggest(text, CONTROLS)}")
    return control


def _distinct_fields(values: object) -> object:
    if isinstance(values, Mapping) and len({str(name).strip().lower() for name in values}) < len(values):
        raise ValueError("names a field twice")
    return values


def _in_degrees(at: list[float]) -> list[float]:
    if len(at) != 2:
        raise ValueError("must be a longitude and a latitude, as in [-71.25, -29.93]")
    longitude, latitude = at
    if abs(longitude) <= 90 < abs(latitude) <= 180:
        raise ValueError(f"seems to be swapped. Longitude comes first: write [{latitude}, {longitude}]")
    if abs(longitude) > 180 or abs(latitude) > 90:
        raise ValueError("must be a longitude and a latitude in degrees (EPSG:4326), and not projected coordinates")
    return at


NewId = Annotated[Id, Field(gt=0, lt=2**31)]
Amount = Annotated[Number, Field(ge=0)]
Names = Annotated[list[Name], BeforeValidator(listed), Field(min_length=1)]
Zones = Annotated[list[ZoneId], BeforeValidator(listed), Field(min_length=1)]
LinkNames = Annotated[list[Annotated[Any, AfterValidator(_link_name)]], BeforeValidator(listed), Field(min_length=1)]
Values = Annotated[dict[FieldName, str], BeforeValidator(_distinct_fields)]
Wanted = Annotated[list[str | None], BeforeValidator(_one_or_more), Field(min_length=1)]


class _Block(Section):
    """A block in which a key for a list may also be written in the singular."""

    @model_validator(mode="before")
    @classmethod
    def _in_the_plural(cls, block: object) -> object:
        if not isinstance(block, Mapping):
            return block
        keys = {plain_key(key) for key in block}
        plurals = {key: _SINGULARS.get(plain_key(key)) for key in block}
        wanted = {key: plural for key, plural in plurals.items() if plural in cls.model_fields.keys() - keys}
        return {wanted.get(key, key): value for key, value in block.items()}


class Change(_Block):
    """What every change may say."""

    periods: Names | None = None  # None is all of them


class ChangeOfLinks(Change):
    """A change to the links that are named, or that have some values, or both."""

    links: LinkNames | None = None  # each a link id and a direction, which is 0 for both
    where: Annotated[dict[FieldName, Wanted], BeforeValidator(_distinct_fields), Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _says_which(self) -> Self:
        if self.links is None and self.where is None:
            raise ValueError("needs 'links' or 'where', to say which links it changes")
        return self


class EditLinks(ChangeOfLinks):
    """Set or multiply fields."""

    set: Values = Field(default_factory=dict)
    multiply: Annotated[dict[FieldName, Amount], BeforeValidator(_distinct_fields)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _says_what(self) -> Self:
        if not self.set and not self.multiply:
            raise ValueError("needs a field under 'set' or 'multiply', as in 'multiply: {capacity: 1.5}'")
        return self


class Close(ChangeOfLinks):
    """Close links. `close` lists them, or else is true beside `links` or `where`."""

    modes: Names | None = None  # None is all of them

    @model_validator(mode="before")
    @classmethod
    def _links_from_close(cls, block: Mapping[str, Any]) -> object:
        keys = {}
        for key, value in block.items():
            if plain_key(key) != "close":
                keys[key] = value
            elif str(value).casefold() not in {"true", "yes"}:
                if any(plain_key(other) in {"link", "links"} for other in block):
                    raise ValueError("names links under both 'close' and 'links'. Keep one list")
                keys["links"] = value
        return keys


class AddLinks(Change):
    """Add the lines of a GIS file, or rows of from_node and to_node."""

    add_links: Any  # a file's name, or rows
    layer: Name | None = None
    like: LinkId | None = None
    set: Values = Field(default_factory=dict)
    within: Positive = 20.0  # metres

    @model_validator(mode="after")
    def _file_or_rows(self) -> Self:
        are_rows = self.add_links and all(isinstance(row, dict) for row in self.rows)
        if not isinstance(self.add_links, str) and not are_rows:
            raise ValueError("needs a file under 'add_links', or rows such as [{from_node: 10, to_node: 20}]")
        return self

    @property
    def rows(self) -> list[Any]:
        """The rows, if it names no file."""
        return self.add_links if isinstance(self.add_links, list) else [self.add_links]


class Turn(Change):
    """Ban or penalise the movement through three nodes, or change its capacity or its signal."""

    turn: Annotated[list[NodeId], BeforeValidator(listed), Field(min_length=3, max_length=3)]
    penalty: Annotated[Any, AfterValidator(_penalty)] = None  # infinite for a ban
    modes: Names | None = None
    capacity: Annotated[Any, AfterValidator(_control)] = None  # each of these three is infinite if it is removed
    green: Annotated[Any, AfterValidator(_control)] = None
    cycle: Annotated[Any, AfterValidator(_control)] = None

    @property
    def controls(self) -> dict[str, float]:
        """Those of capacity, green and cycle that it changes."""
        values = {"capacity": self.capacity, "green": self.green, "cycle": self.cycle}
        return {key: value for key, value in values.items() if value is not None}

    @model_validator(mode="before")
    @classmethod
    def _nothing_is_no_removal(cls, block: Mapping[str, Any]) -> object:
        for key, value in block.items():
            if value is None and plain_key(key) in {"capacity", "green", "cycle"}:
                raise ValueError(f"has no value for '{key}'. Give a number, or the word 'remove'")
        return block

    @model_validator(mode="after")
    def _says_what(self) -> Self:
        if self.penalty is None and not self.controls:
            raise ValueError("needs a 'penalty', which may be 'ban', or a 'capacity', 'green' or 'cycle'")
        if self.penalty is None and self.modes:
            raise ValueError("has 'modes' and no 'penalty'. A capacity and a signal are for all modes")
        return self


class ControlJunction(Change):
    """Give a junction another control."""

    junction: NodeId
    control: Annotated[str, AfterValidator(_junction_control)]
    major: Annotated[list[LinkId], BeforeValidator(listed), Field(min_length=2, max_length=2)] | None = None
    cycle: Annotated[Number, Field(ge=SHORTEST_CYCLE, le=LONGEST_CYCLE)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _none_is_a_control(cls, block: Mapping[str, Any]) -> object:
        """YAML reads the word 'none' as no value."""
        return {
            key: UNCONTROLLED if plain_key(key) == "control" and value is None else value
            for key, value in block.items()
        }


class MultiplyTrips(Change):
    """Multiply the trips that meet all the conditions that are given."""

    multiply_trips: Amount
    classes: Names | None = None
    zones: Zones | None = None  # at either end
    origins: Zones | None = None
    destinations: Zones | None = None


class NewTrips(_Block):
    """The new trips of one zone."""

    zone: ZoneId
    leaving: Amount = 0.0
    arriving: Amount = 0.0
    like: ZoneId | None = None  # the zone whose trips give the pattern, if that is another
    classes: Names | None = None


class Development(NewTrips):
    """More trips for a zone that exists."""

    @model_validator(mode="after")
    def _has_trips(self) -> Self:
        if not self.leaving and not self.arriving:
            raise ValueError("needs some trips, under 'leaving' or 'arriving'")
        return self


class AddTrips(Change):
    """Add a development's trips."""

    add_trips: Development
    classes: Names | None = None  # as an alternative to those within `add_trips`


class Access(_Block):
    """How a new zone joins the network: by a straight road to a node or a link, or by drawn lines."""

    node: NodeId | None = None
    link: LinkId | None = None
    file: Name | None = None
    node_id: NewId | None = None  # of the node at which `link` is cut
    layer: Name | None = None
    within: Positive = 20.0  # metres
    like: LinkId | None = None
    set: Values = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _file_alone(cls, block: object) -> object:
        if isinstance(block, Mapping):
            return block
        if not isinstance(block, str) or read_number(block) is not None:
            raise ValueError("must say what it joins, as in {node: 12}, {link: 29} or {file: access.gpkg}")
        return {"file": block}

    @model_validator(mode="after")
    def _one_way_to_join(self) -> Self:
        if sum(value is not None for value in (self.node, self.link, self.file)) != 1:
            raise ValueError("needs exactly one of 'node', 'link' and 'file'")
        if self.node_id is not None and self.link is None:
            raise ValueError("has 'node_id', which names the node at which a 'link' is cut. Give a 'link', or drop it")
        if self.file is None and self.model_fields_set & {"layer", "within"}:
            raise ValueError("has 'layer' or 'within', which are only for a 'file' of drawn lines")
        return self


class Site(NewTrips):
    """A new zone, with its access and its trips."""

    zone: NewId
    at: Annotated[list[Number], BeforeValidator(listed), AfterValidator(_in_degrees)]
    access: Access
    trips: Name | None = None  # a file's

    @model_validator(mode="after")
    def _has_trips(self) -> Self:
        if (self.like is None) == (self.trips is None):
            raise ValueError("needs either 'like', a zone whose trips give the pattern, or else 'trips', a table")
        if self.like is not None and not self.leaving and not self.arriving:
            raise ValueError("needs some trips, under 'leaving' or 'arriving'")
        return self


class AddZone(Change):
    """Add a development as a zone of its own."""

    add_zone: Site


class GrowTo(Change):
    """Fit the trips to a table of trip ends."""

    grow_to: Name  # a file's
    classes: Names | None = None


class Include(Change):
    """Make all the changes of other schemes."""

    include: Annotated[list[Name], BeforeValidator(_one_or_more), Field(min_length=1)]


class TakeScenario(Change):
    """Take a cloned scenario's differences from the project."""

    scenario: Name


CHANGES_OF_TRIPS = MultiplyTrips, AddTrips, AddZone, GrowTo
KINDS: dict[str, type[Change]] = {  # by the key that marks each. The first that a change has decides.
    "add_links": AddLinks,
    "close": Close,
    "turn": Turn,
    "junction": ControlJunction,
    "multiply_trips": MultiplyTrips,
    "add_trips": AddTrips,
    "add_zone": AddZone,
    "grow_to": GrowTo,
    "include": Include,
    "scenario": TakeScenario,
    "set": EditLinks,
    "multiply": EditLinks,
    "links": EditLinks,
    "where": EditLinks,
}


def is_development(change: Change) -> bool:
    """Say whether a change adds a zone, or a zone's trips."""
    return isinstance(change, AddZone | AddTrips)


class Stated(NamedTuple):
    """A change, and where the file states it."""

    change: Change
    place: str  # as in 'study.yml, line 12'
    number: int  # it tells apart the changes of one line
    of_year: bool = False  # whether the base gets it too
