"""The assignment file: QAequilibraE's, with our additions. See `docs/reference/assignment-file.md`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, ValidationInfo, model_validator

from aeq_cmm.common.units import HOURS
from aeq_cmm.config.abilities import OUR_ALGORITHMS, Abilities, abilities_of
from aeq_cmm.config.choice_settings import (
    Number,
    PerceptionSettings,
    RouteSettings,
    Section,
    Whole,
    as_number,
    known_name,
    parse,
    route_set_settings,
)
from aeq_cmm.config.older_layouts import current_layout
from aeq_cmm.config.yaml_files import check_version, read_yaml
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.engine.equilibrium.iterating import SOLVERS
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.ids import Kind as IdKind

FILE_NAME = "aeq_cmm.yml"
FORMAT_VERSION = 1
MATRIX_SUFFIXES = (".omx", ".aem")  # any other `matrix_path` is a table
ALGORITHMS = [*OUR_ALGORITHMS, "all-or-nothing", "msa", "frank-wolfe", "fw", "cfw", "bfw"]
_SHORT_UNITS = {short: unit for unit in HOURS for short in (unit[:-1], unit[:3], unit[0])} | {"hr": "hours"}
_SPREAD = ("perception", "spread")
_DIRECTIONS = {"ab": 1, "ba": -1, "both": 0}


def _number_or_field(value: object) -> float | str:
    if not isinstance(value, str):
        raise ValueError("must be a number or a field name")  # noqa: TRY004 - pydantic collects ValueError only
    text = str(as_number(value)).strip()
    with suppress(ValueError):
        return float(text)
    return text


def _function_name(value: str) -> str:
    name = value.strip()
    return name.upper() if name.upper() in FUNCTIONS else name


def _time_unit(value: str) -> str:
    return known_name(_SHORT_UNITS.get(value.strip().casefold(), value), list(HOURS))


def listed(value: object) -> object:
    """Read text as a list of what stands between its commas."""
    return re.split(r"\s*[,;]\s*", value.strip()) if isinstance(value, str) else value


def _skims(value: object) -> object:
    """Read the skims as a map from field to kinds. Fields that are merely listed get both kinds."""
    fields = listed(value)
    if isinstance(fields, list):
        fields = dict.fromkeys(str(field) for field in fields if field)
    if isinstance(fields, dict):
        return {name.casefold(): ["final", "blended"] if kinds is None else kinds for name, kinds in fields.items()}
    return fields


def _cost_terms(value: object) -> object:
    """Read the fixed costs as a map from field to multiplier. A field that is merely named has a multiplier of 1."""
    if isinstance(value, list):
        raise ValueError("must be a field, or fields with multipliers, as in {toll: 1, distance: 0.0001}")  # noqa: TRY004
    terms = value if isinstance(value, dict) else {value: 1.0}
    by_field = {str(name).strip().lower(): multiplier for name, multiplier in terms.items()}
    if len(by_field) < len(terms):
        raise ValueError("names a field twice")
    return by_field


def _project_id(kind: IdKind) -> BeforeValidator:
    """Return a validator that turns an imported id into the project's."""

    def translated(value: object, info: ValidationInfo) -> object:
        found = (info.context or AS_TYPED).find(kind, str(value).strip())
        return value if found is None else found

    return BeforeValidator(translated)


Name = Annotated[str, Field(min_length=1)]
FieldName = Annotated[Name, AfterValidator(str.lower)]
Id = Annotated[Whole, Field(gt=-(2**63), lt=2**63)]
LinkId = Annotated[Id, _project_id("link")]
NodeId = Annotated[Id, _project_id("node")]
ZoneId = Annotated[Id, _project_id("zone")]
WhoseIds = Annotated[str, AfterValidator(lambda value: known_name(value, ["imported", "project"]))]
TimeUnit = Annotated[str, AfterValidator(_time_unit)]
Parameter = Annotated[Any, AfterValidator(_number_or_field)]
Kind = Annotated[Literal["final", "blended"], BeforeValidator(lambda value: str(value).strip().casefold())]
Direction = Annotated[Whole, Field(ge=-1, le=1), BeforeValidator(lambda way: _DIRECTIONS.get(str(way).lower(), way))]


class _Route(Section):
    origin: Id
    destination: Id
    links: list[Id]
    flow: Number = 0.0


class _Covariance(Section):
    origin: Id
    destination: Id
    matrix: list[list[Number]]


class _RoutesBlock(RouteSettings):
    supplied: (
        Annotated[
            Annotated[str, Tag("file")] | Annotated[list[_Route], Tag("list")],
            Discriminator(lambda value: "list" if isinstance(value, list) else "file"),
        ]
        | None
    ) = None


class _PerceptionBlock(PerceptionSettings):
    covariances: list[_Covariance] | None = None


class ClassConfig(Section):
    """One entry of `traffic_classes`. Its numbers are checked with the model, so that all faults come at once."""

    matrix_name: Name | None = None
    matrix_path: Name | None = None
    matrix_lookup: Name | None = None
    matrix_core: Name | None = None
    matrix_cores: Annotated[list[Name], BeforeValidator(listed)] = Field(default_factory=list)
    network_mode: Name
    pce: Number = 1.0
    blocked_centroid_flows: bool = False
    excluded_links: Annotated[list[LinkId], BeforeValidator(listed)] = Field(default_factory=list)
    fixed_cost: Annotated[dict[Name, Number], BeforeValidator(_cost_terms)] | None = None
    charges: Annotated[list[FieldName], BeforeValidator(listed)] | None = None
    fixed_cost_multiplier: Number = 1.0
    vot: Number = 1.0
    skims: Annotated[dict[str, Annotated[list[Kind], BeforeValidator(listed)]], BeforeValidator(_skims)] = Field(
        default_factory=dict
    )
    routes: _RoutesBlock = _RoutesBlock()
    perception: _PerceptionBlock = _PerceptionBlock()

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        is_table = self.matrix_path is not None and not self.matrix_path.lower().endswith(MATRIX_SUFFIXES)
        alternatives = [("matrix_name", "matrix_path")]
        if self.matrix_core or not is_table:  # a table with one column of trips needs no core
            alternatives.append(("matrix_core", "matrix_cores"))
        for key, other_key in alternatives:
            if bool(getattr(self, key)) == bool(getattr(self, other_key)):
                raise ValueError(f"needs either '{key}' or '{other_key}'")
        return self


class AssignmentConfig(Section):
    """The block `assignment`."""

    algorithm: Annotated[str, AfterValidator(lambda value: known_name(value, ALGORITHMS))] = "cmm-sue"
    solver: Annotated[str, AfterValidator(lambda value: known_name(value, SOLVERS))] = "newton"
    max_iter: Annotated[Whole, Field(ge=1)] | None = None
    rgap: Annotated[Number, Field(ge=0)] | None = None
    vdf: Annotated[Name, AfterValidator(_function_name)]  # one of the five, one of the project's, or a link field
    alpha: Parameter = None
    beta: Parameter = None
    tau: Parameter = None
    length: Parameter = None
    capacity_field: Name
    time_field: Name
    time_unit: TimeUnit | None = None
    period: Name | None = None
    title: Name | None = None
    currency: Annotated[Name, Field(max_length=40)] | None = None
    preload_field: Name | None = None
    result_name: Name
    cores: Annotated[Whole, Field(ge=-4096, le=4096)] | None = None
    allow_unreachable: bool = False
    save_routes: bool = False
    save_turns: bool = False
    save_sensitivities: bool = False

    @property
    def parameters(self) -> dict[str, float | str]:
        """The delay parameters that it gives, each a number or the name of a link field."""
        stated = {"alpha": self.alpha, "beta": self.beta, "tau": self.tau, "length": self.length}
        return {
            name: value.lower() if isinstance(value, str) else value
            for name, value in stated.items()
            if value is not None
        }


class SelectLinksConfig(Section):
    """The block `select_links`."""

    output_name: Name | None = None
    save_matrix: bool = True
    save_result: bool = True
    selection: Annotated[
        dict[Name, Annotated[list[tuple[LinkId, Direction]], Field(min_length=1)]], Field(min_length=1)
    ]


class TurnsConfig(Section):
    """The block `turns`."""

    file: Name | None = None
    u_turns: bool | None = None
    period_hours: Annotated[Number, Field(gt=0)] = 1.0
    left_seconds: Annotated[Number, Field(ge=0, le=3600)] = 0.0
    right_seconds: Annotated[Number, Field(ge=0, le=3600)] = 0.0


class JunctionsConfig(Section):
    """The block `junctions`."""

    file: Name


class Config(Section):
    """A whole file."""

    format_version: Whole = FORMAT_VERSION
    ids: WhoseIds | None = None
    traffic_classes: Annotated[dict[Name, ClassConfig], Field(min_length=1)]
    assignment: AssignmentConfig
    select_links: SelectLinksConfig | None = None
    turns: TurnsConfig | None = None
    junctions: JunctionsConfig | None = None
    routes: _RoutesBlock = _RoutesBlock()
    perception: _PerceptionBlock = _PerceptionBlock()

    @property
    def abilities(self) -> Abilities:
        """What the file's algorithm can do with its classes' route methods."""
        return abilities_of(self.assignment.algorithm, *map(self.route_method, self.traffic_classes.values()))

    def route_method(self, block: ClassConfig) -> str:
        """Return a class's own route method, or else the file's."""
        return block.routes.method if "method" in block.routes.model_fields_set else self.routes.method

    @property
    def needs_route_sets(self) -> bool:
        """Whether it has a setting that cannot go with the route method 'all'."""
        blocks: list[Config | ClassConfig] = [self, *self.traffic_classes.values()]
        settings = (route_set_settings(block.routes, block.perception) for block in blocks)
        return self.assignment.solver != "newton" or any(settings)

    def keys_that_differ(self, earlier: "Config") -> list[str]:
        """List the keys whose values are not those of another file, as in 'routes › k'. A spread comes first."""
        paths = _differing_keys(earlier.model_dump(), self.model_dump())
        return [" › ".join(path) for path in sorted(paths, key=lambda path: (path[-1] != "spread", path != _SPREAD))]


def _differing_keys(old: dict[str, Any], new: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key in old | new:
        before, after = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _differing_keys(before, after, (*above, key))
        elif before != after and key != "format_version":
            yield (*above, key)


def read_config(path: Path, ids: ImportedIds = AS_TYPED) -> Config:
    """Read and check a file, in any of QAequilibraE's layouts."""
    return config_of(read_yaml(path), path, ids)


def config_of(document: Any, path: Path, ids: ImportedIds = AS_TYPED) -> Config:
    """Check what `read_yaml` has read from a file."""
    check_version(document, path, FORMAT_VERSION)
    if isinstance(document, dict):
        document = current_layout(document, path.name)
    return parse(Config, document, path.name, ids=ids.meant_by(document))
