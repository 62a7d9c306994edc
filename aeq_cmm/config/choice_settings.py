"""The arguments of `set_routes` and `set_perception`, which are also the keys of their YAML blocks."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from aeq_cmm.common.errors import InputError, refuse
from aeq_cmm.common.limits import FINEST_PRECISION, MAX_DRAWS, MAX_K
from aeq_cmm.common.wording import suggest
from aeq_cmm.engine.search.generators import METHODS
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.numbers import both_readings, read_number

_SOURCES = ("spread", "variance", "variance_field")


def as_number(value: object) -> object:
    """Let NumPy numbers and decimal commas pass as numbers, but not true and false."""
    if isinstance(value, bool):
        raise ValueError("must be a number")  # noqa: TRY004 - pydantic collects ValueError only
    if isinstance(value, str) and "," in value:
        if readings := both_readings(value):
            raise ValueError(f"is ambiguous: write {readings}")
        number = read_number(value)
        return value if number is None else number
    return value.item() if isinstance(value, np.generic) else value


def _as_whole(value: object) -> object:
    """Do as `as_number` does, and also let text such as '1e6' pass as a whole number."""
    number = as_number(value)
    if isinstance(number, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d{1,2}", number):
        return float(number)
    return number


def plain_key(key: object) -> str:
    """Return a key in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", str(key).strip().casefold())


def known_name(value: str, names: Iterable[str]) -> str:
    """Return the one of `names` that a value means, ignoring letter case and treating '-' and '_' alike."""
    by_folded = {name.casefold().replace("_", "-"): name for name in names}
    folded = value.strip().casefold().replace("_", "-")
    if folded not in by_folded:
        raise ValueError(f"is not known. {suggest(value, by_folded.values())}")
    return by_folded[folded]


Number = Annotated[float, BeforeValidator(as_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_as_whole)]


class Section(BaseModel):
    """A block of settings whose keys may come in any letter case. A key set to nothing counts as absent."""

    model_config = ConfigDict(frozen=True, extra="forbid", str_strip_whitespace=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy_keys(cls, block: object) -> object:
        """Normalise the keys. A bad key gains a NUL and a hint, which `_word` shows when pydantic refuses that key."""
        if not isinstance(block, Mapping):
            return block
        tidy: dict[str, object] = {}
        for key, value in block.items():
            name = plain_key(key)
            if name not in cls.model_fields:
                tidy[f"{key}\0{suggest(name, cls.model_fields)}"] = value
            elif name in tidy:
                tidy[f"{key}\0It repeats '{name}'."] = value
            elif value is not None:
                tidy[name] = value
        return tidy

    def over(self, general: Self) -> Self:
        """Return these settings where they were given, and the general ones elsewhere."""
        return general.model_copy(update={name: getattr(self, name) for name in self.model_fields_set})


class RouteSettings(Section):
    """See `StochasticAssignment.set_routes`."""

    method: Annotated[str, AfterValidator(lambda value: known_name(value, METHODS))] = "k-shortest"
    k: Annotated[Whole, Field(ge=1, le=MAX_K)] | None = None
    grow: bool = True
    max_detour: Annotated[Number, Field(ge=1)] | None = None
    penalty: Annotated[Number, Field(gt=1, le=10)] = 1.2
    supplied: Any = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    precision: Annotated[Number, Field(ge=FINEST_PRECISION, lt=1)] = 0.01


class PerceptionSettings(Section):
    """See `StochasticAssignment.set_perception`."""

    spread: Positive = 0.15
    variance: Positive | None = None
    variance_field: str | None = None
    own_share: Annotated[Number, Field(ge=0)] = 1e-4
    covariances: Any = None
    scale: Positive | None = None
    draws: Annotated[Whole, Field(ge=1, le=MAX_DRAWS)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [name for name in _SOURCES if name in self.model_fields_set]
        if len(sources) > 1:
            raise ValueError(f"has both '{sources[0]}' and '{sources[1]}'; give only one")
        return self

    def over(self, general: Self) -> Self:
        """Merge as `Section.over` does, except that any way of giving the variance replaces any other."""
        if self.model_fields_set.intersection(_SOURCES):
            general = general.model_copy(update={name: getattr(self, name) for name in _SOURCES})
        return super().over(general)


def route_set_settings(routes: RouteSettings, perception: PerceptionSettings) -> list[str]:
    """Name those of the settings that are given, and that only route sets can obey."""
    settings = {
        "max_detour": routes.max_detour,
        "supplied": routes.supplied,
        "covariances": perception.covariances,
        "draws": perception.draws,
    }
    return [key for key, value in settings.items() if value is not None]


def choose(kind: str, name: object, names: Iterable[str]) -> str:
    """Return the name as `known_name` does, but raise an `InputError` that says what kind of thing was unknown."""
    try:
        return known_name(str(name), names)
    except ValueError as error:
        raise InputError(f"The {kind} '{name}' {error}") from None


Checked = TypeVar("Checked", bound=Section)


def parse(
    kind: type[Checked], block: object, where: str, places: Mapping[str, str] | None = None, ids: ImportedIds = AS_TYPED
) -> Checked:
    """Check a block of settings, and list all its faults in one error.

    `places` may say where each key is, and `ids` how to read the ids that were imported.
    """
    try:
        return kind.model_validate(block, context=ids)
    except ValidationError as error:
        faults = [_word(detail, where, places or {}) for detail in error.errors()]
    refuse(faults)
    raise AssertionError


def _word(detail: ErrorDetails, where: str, places: Mapping[str, str]) -> str:
    """Reword one of pydantic's errors as a sentence that says where the fault is."""
    path, _, hint = ".".join(map(str, detail["loc"])).partition("\0")
    where = places.get(plain_key(path.partition(".")[0]), where)
    subject = f"{where}: '{path}'" if path else where
    if detail["type"] == "extra_forbidden":
        return f"{subject} is not a valid key. {hint}"
    if detail["type"] == "missing":
        return f"{subject} is missing."
    if detail["type"] in {"model_type", "dict_type"}:
        return f"{subject} must be a block of 'key: value' lines."
    reason = re.sub(r"^Value error, |^(Input|String|List|Tuple|Dictionary) (?=should)", "", detail["msg"])
    reason = reason.replace("should", "must", 1).split(", unable to")[0]
    shown = "" if isinstance(detail["input"], Mapping | list) else f" ({str(detail['input'])[:60]})"
    if isinstance(detail.get("ctx", {}).get("error"), InputError):  # a whole sentence
        return f"{subject}: {reason}"
    full_stop = "" if reason.endswith((".", "?")) else "."
    return f"{subject}{shown} {reason}{full_stop}"
