"""The mapping file: which column is what, in which unit, and what each road type has where the files are silent."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field

from aeq_cmm.common.units import KMH, METRES, unit_named
from aeq_cmm.common.wording import suggest
from aeq_cmm.config.assignment_file import Name, TimeUnit, listed
from aeq_cmm.config.choice_settings import Number, Positive, Section, Whole, known_name, parse, plain_key
from aeq_cmm.config.yaml_files import check_version, one_line, quote, read_yaml
from aeq_cmm.tables.sheets import heading

FORMAT_VERSION = 1
LINK_KEYS = {  # what a column of the links can be
    "link_id": "",
    "from_node": "",
    "to_node": "",
    "direction": "0 for both ways, 1 for as drawn, -1 for the other way",
    "one_way": "true or false, in place of direction",
    "length": "",
    "time": "at free flow. Where there is none, it is length over speed.",
    "speed": "",
    "capacity": "for the period of the demand",
    "total_capacity": "for all lanes, where there is no capacity",
    "lanes": "in each direction",
    "road_type": "",
    "modes": "words such as auto, truck or walk; or the files' own codes or letters",
    "closed": "true where no vehicle may drive",
    "truck_ban": "true where trucks may not go. Any other mode may have such a key too.",
    "truck_allowed": "true where they may, in place of truck_ban",
    "vdf": "the name of each link's delay function, or 0 for BPR and 1 for CONICAL",
    "alpha": "",
    "beta": "",
    "toll": "",
    "truck_toll": "if it differs",
    "preload": "",
    "banned_turn_nodes": "the nodes towards which traffic may not turn at the link's end",
    "name": "",
}
IMPORTED_FUNCTIONS = ("BPR", "BPR2", "CONICAL", "INRETS")  # those whose parameters are alpha and beta
BY_DIRECTION = (
    *("time", "speed", "capacity", "total_capacity", "lanes", "alpha", "beta", "toll", "preload"),
    *("modes", "closed"),
)
NODE_KEYS = {"node_id": "", "x": "", "y": "", "zone_id": "", "is_centroid": "true or false", "node_type": ""}
_COMMENTS = {
    "length_unit": ", ".join(METRES),
    "speed_unit": ", ".join(KMH),
    "time_unit": "seconds, minutes or hours",
    "crs": "such as EPSG:3735, if the files do not say",
    "capacity_is_for": "one 'lane', or the whole 'link' in one direction",
    "two_way": "'by_column', or 'all' links, or 'no' link",
    "two_way_totals": "which of lanes, capacity and preload are sums over the two directions",
    "through_centroids": "whether routes may pass through zones",
    "highest_zone": "every node up to this number is a zone",
    "movements": "whether a movement table lists the 'allowed' turns, or the 'bans'",
    "vdf": "BPR, BPR2, CONICAL or INRETS, for all links",
    "zero_closes": "whether a capacity or speed of 0 always closes a direction (true), or never does (false)",
    "turn_time": "the column of EMME's turns that has their minutes",
    "matrix_core": "which column or core of the demand has the trips, or each class's, as in {car: sov, truck: trk}",
    "modes": "which of the files' modes each class has, as in {car: c, truck: k}",
    "mode_form": "whether the links list their modes as 'words', as 'codes' between commas, or as 'letters'",
    "links_layer": "if the file has several",
    "nodes_layer": "",
    "ignore": "columns and files that need no warning",
}
Columns = dict[str, list[str] | None]  # by key: one heading, or that of AB and that of BA. None is no column.


def _one_of(*names: str) -> AfterValidator:
    return AfterValidator(lambda value: known_name(value, names))


def of_one_mode(key: str) -> tuple[str, str]:
    """Split a key such as 'truck_ban' into its mode and its meaning. Both are empty for any other key."""
    match = re.fullmatch(r"(\w+)_(ban|allowed|toll)", key)
    return (match[1], match[2]) if match else ("", "")


def _columns(keys: Mapping[str, str]) -> BeforeValidator:
    def checked(block: object) -> object:
        if not isinstance(block, Mapping):
            return block
        columns = {}
        for key, value in block.items():
            is_of_one_mode = keys is LINK_KEYS and any(of_one_mode(plain_key(key)))
            may_be_two = is_of_one_mode or plain_key(key) in BY_DIRECTION
            if plain_key(key) not in keys and not is_of_one_mode:
                raise ValueError(f"has no key '{key}'. {suggest(key, keys)}")
            headings = value if isinstance(value, list) or value is None else [value]
            if headings is not None and len(headings) not in ({1, 2} if may_be_two else {1}):
                two = ", or two for AB and BA" if may_be_two else ""
                raise ValueError(f"must name one column for '{key}'{two}")
            columns[plain_key(key)] = headings
        return columns

    return BeforeValidator(checked)


def _by_class(block: object) -> object:
    """Spell the names of classes as the project will."""
    if not isinstance(block, Mapping):
        return block
    named = {heading(name): value for name, value in block.items()}
    if len(named) < len(block) or not all(name[:1].isalpha() for name in named):
        raise ValueError("must give each class a name of its own, which starts with a letter")
    return {"truck" if name == "trucks" and "truck" not in named else name: value for name, value in named.items()}


def _with_empty_blocks(types: object) -> object:
    return {name: block or {} for name, block in types.items()} if isinstance(types, Mapping) else types


class RoadType(Section):
    """What the links of one type take where their own columns are empty or 0."""

    speed: Positive | None = None
    lanes: Positive | None = None
    lane_capacity: Positive | None = None
    vdf: Annotated[str, _one_of(*IMPORTED_FUNCTIONS)] | None = None
    alpha: Annotated[Number, Field(ge=0)] | None = None
    beta: Annotated[Number, Field(ge=0)] | None = None
    modes: Annotated[list[Name], BeforeValidator(listed)] | None = None
    connector: bool | None = None  # its capacity is unlimited, unless it has one


class ImportMapping(Section):
    """A whole file. What it leaves out is guessed."""

    format_version: Whole = FORMAT_VERSION
    links: Annotated[Columns, _columns(LINK_KEYS)] = Field(default_factory=dict)
    nodes: Annotated[Columns, _columns(NODE_KEYS)] = Field(default_factory=dict)
    length_unit: Annotated[str, AfterValidator(lambda name: unit_named(name, METRES, "length"))] | None = None
    speed_unit: Annotated[str, AfterValidator(lambda name: unit_named(name, KMH, "speed"))] | None = None
    time_unit: TimeUnit | None = None
    crs: Name | None = None
    capacity_is_for: Annotated[str, _one_of("lane", "link")] | None = None
    two_way: Annotated[str, _one_of("by_column", "all", "no")] | None = None
    two_way_totals: (
        Annotated[list[Annotated[str, _one_of("lanes", "capacity", "preload")]], BeforeValidator(listed)] | None
    ) = None
    through_centroids: bool | None = None
    highest_zone: Annotated[Whole, Field(ge=1)] | None = None
    movements: Annotated[str, _one_of("allowed", "bans")] | None = None
    vdf: Annotated[str, _one_of(*IMPORTED_FUNCTIONS)] | None = None
    zero_closes: bool | None = None
    turn_time: Name | None = None
    matrix_core: Annotated[Name | list[Name] | dict[str, Name], BeforeValidator(_by_class)] | None = None
    modes: Annotated[dict[str, Name], BeforeValidator(_by_class)] = Field(default_factory=dict)
    mode_form: Annotated[str, _one_of("words", "codes", "letters")] | None = None
    links_layer: Name | None = None
    nodes_layer: Name | None = None
    ignore: Annotated[list[Name], BeforeValidator(listed)] = Field(default_factory=list)
    road_types: Annotated[dict[str, RoadType], BeforeValidator(_with_empty_blocks)] = Field(default_factory=dict)

    def changed(self, **keys: Any) -> Self:
        """Return a copy with those of some values that are not None."""
        return self.model_copy(update={key: value for key, value in keys.items() if value is not None})


def read_mapping(path: Path | None) -> ImportMapping:
    """Read a file. Without one, everything is left to be guessed."""
    if path is None:
        return ImportMapping()
    document = read_yaml(path)
    check_version(document, path, FORMAT_VERSION)
    return parse(ImportMapping, document, path.name)


def mapping_text(mapping: ImportMapping, type_notes: Mapping[str, str], wanted: Mapping[str, list[str]]) -> str:
    """Write a mapping with comments. By road type, there may be a note, and keys that the user must fill in."""
    link_keys = dict.fromkeys([*LINK_KEYS, *mapping.links])
    lines = [
        "# How the files were read. Edit it, and import them again into a new folder with --mapping.",
        f"format_version: {FORMAT_VERSION}",
        "",
        "links:  # Each is a column. One that differs by direction may be two, as in [AB_CAP, BA_CAP].",
        *(_line(key, _headings(mapping.links.get(key)), LINK_KEYS.get(key, ""), "  ") for key in link_keys),
        "",
        "nodes:",
        *(_line(key, _headings(mapping.nodes.get(key)), comment, "  ") for key, comment in NODE_KEYS.items()),
        "",
        *(_line(key, getattr(mapping, key), comment) for key, comment in _COMMENTS.items()),
        "",
        "# A capacity is in vehicles for the period of your trips: for a day, if they are a day's.",
        "road_types:  # for links that lack their own: speed, lanes, lane_capacity, alpha, beta, modes, connector",
    ]
    for name in dict.fromkeys([*type_notes, *mapping.road_types]):
        values = mapping.road_types.get(name, RoadType()).model_dump(exclude_none=True)
        entries = [f"{key}: {quote(value)}" for key, value in values.items()]
        entries += [f"{key}: " for key in wanted.get(name, ()) if key not in values]
        note = ("FILL IN. " if wanted.get(name) else "") + type_notes.get(name, "")
        lines.append(f"  {quote(name)}: {{{', '.join(entries)}}}" + (f"  # {one_line(note)}" if note else ""))
    return "\n".join(lines) + "\n"


def _headings(headings: list[str] | None) -> object:
    return headings[0] if headings and len(headings) == 1 else headings


def _line(key: str, value: object, comment: str, indent: str = "") -> str:
    is_plain = (
        isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w/]*", value) and value.lower() not in {"none", "null"}
    )
    text = "" if value is None or value == {} else f" {value if is_plain else quote(value)}"
    return f"{indent}{key}:{text}" + (f"  # {comment}" if comment else "")
