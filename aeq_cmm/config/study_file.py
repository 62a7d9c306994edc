"""Reading and checking a study file, as far as that needs no project."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.limits import FINEST_PRECISION, MAX_REPEATS
from aeq_cmm.common.wording import spelt, suggest
from aeq_cmm.config.abilities import OUR_ALGORITHMS
from aeq_cmm.config.appraisal_keys import FAR_YEARS, Appraisal, MoneyByYear, Year, for_every_class
from aeq_cmm.config.assignment_file import Name, WhoseIds, listed
from aeq_cmm.config.change_keys import KINDS, Amount, Change, Include, Stated, is_development
from aeq_cmm.config.choice_settings import Number, Positive, Section, Whole, known_name, parse, plain_key
from aeq_cmm.config.study_tests import STUDY_KEYS, is_scheme_block, tested_document
from aeq_cmm.config.yaml_files import check_version, flow_text, line_of, parse_yaml, read_yaml
from aeq_cmm.engine.search.generators import METHODS
from aeq_cmm.tables.ids import AS_TYPED, ImportedIds
from aeq_cmm.tables.numbers import read_number

FILE_NAME = "study.yml"
FORMAT_VERSION = 1
BASE = "base"  # stands in the place of a scheme's name, in the names of results
USUAL_CROSS_CHECKS = ("mnp-sue", "bfw")
_HOURS_A_YEAR = 366 * 24
_STRONGEST_ELASTICITY = -5.0
_Kind = TypeVar("_Kind", bound=Section)


def _cross_checks(value: object) -> object:
    answers = {"true": USUAL_CROSS_CHECKS, "yes": USUAL_CROSS_CHECKS, "false": (), "no": ()}
    return answers.get(str(value).casefold(), listed(value))


def _elasticity(value: float) -> float:
    if value > 0:
        raise ValueError(f"must be 0 or less, as trips fall when their cost rises: write {-value:g}")
    return value


Algorithm = Annotated[str, AfterValidator(lambda value: known_name(value, [*OUR_ALGORITHMS, "bfw"]))]
_Elasticity = Annotated[Number, Field(ge=_STRONGEST_ELASTICITY), AfterValidator(_elasticity)]


class Period(Section):
    """One entry of `periods`."""

    config: Name | None = None  # None is the project's aeq_cmm.yml
    hours_a_year: Annotated[Positive, Field(le=_HOURS_A_YEAR)] | None = None
    period_hours: Annotated[Positive, Field(le=_HOURS_A_YEAR)] = 1.0

    @property
    def weight(self) -> float | None:
        """How many times the period counts in a year."""
        return None if self.hours_a_year is None else self.hours_a_year / self.period_hours


class _SchemeBlock(Section):
    changes: Any = None
    title: Name | None = None
    cost: MoneyByYear | None = None
    upkeep: MoneyByYear | None = None
    compare_with: Name | None = None


class Options(Section):
    """The keys at the top of a file. The blocks are read one by one, so that each fault has its line."""

    format_version: Whole = FORMAT_VERSION
    ids: WhoseIds | None = None
    title: Name | None = None
    algorithm: Annotated[str, AfterValidator(lambda value: known_name(value, OUR_ALGORITHMS))] | None = None
    method: Annotated[str, AfterValidator(lambda value: known_name(value, METHODS))] | None = None
    precision: Annotated[Number, Field(ge=FINEST_PRECISION, lt=1)] | None = None
    periods: dict[Name, Any] = Field(default_factory=dict)
    years: dict[Year, Any] = Field(default_factory=dict)
    schemes: dict[Name, Any] = Field(default_factory=dict)
    tests: dict[Name, Any] = Field(default_factory=dict)
    repeats: Annotated[Whole, Field(ge=1, le=MAX_REPEATS)] = 1
    cross_check: Annotated[list[Algorithm], BeforeValidator(_cross_checks)] = Field(default_factory=list)
    sensitivity: Amount = 0.0
    elasticity: Annotated[dict[str, _Elasticity], BeforeValidator(for_every_class)] | None = None
    save_skims: bool = False
    appraisal: Any = None

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if self.sensitivity and self.elasticity is not None:
            raise ValueError("has both 'sensitivity' and 'elasticity'. Keep one")
        return self


class Scheme(NamedTuple):
    """A scheme, with the changes of those that it includes."""

    changes: list[Stated]
    place: str
    title: str | None = None
    cost: dict[int, float] | None = None  # by year, without the upkeep
    upkeep: dict[int, float] | None = None
    compare_with: str | None = None  # another scheme, against which it also gets its figures

    @property
    def has_costs(self) -> bool:
        """Whether it has a cost or an upkeep."""
        return self.cost is not None or self.upkeep is not None


@dataclass(frozen=True)
class StudyFile:
    """A whole file, or the file as one of its tests has it. Without `periods` or `years` it has one, keyed by None."""

    path: Path
    periods: dict[str | None, Period]
    years: dict[int | None, list[Stated]]  # in order of time
    schemes: dict[str, Scheme]
    options: Options
    appraisal: Appraisal | None
    places: dict[tuple[str, object], str]  # of each period, year and key, by its block and its key. The top's is ''.
    ids: ImportedIds
    tests: dict[str, "StudyFile"] = field(default_factory=dict)
    test: str | None = None  # its name, if it is a test
    test_keys: str = ""  # what that test states, as text

    @classmethod
    def of_scenarios(cls, root: Path, names: Sequence[str], cross_checks: Sequence[str]) -> Self:
        """Return the study that a project's cloned scenarios stand for. It has one period, and no appraisal."""
        schemes = {name: Scheme([], "") for name in names}
        options = Options(cross_check=list(cross_checks))
        return cls(root, {None: Period()}, {None: []}, schemes, options, None, {}, AS_TYPED)

    @property
    def has_annual_values(self) -> bool:
        """Whether its periods say how much of a year they stand for."""
        return all(period.weight for period in self.periods.values())

    def changes_of(self, scheme: str | None, period: str | None, year: int | None) -> list[Stated]:
        """List what one case changes: first its year's changes, and then its scheme's."""
        changes = _each_once([*self.years[year], *(self.schemes[scheme].changes if scheme else [])])
        return [stated for stated in changes if stated.change.periods is None or period in stated.change.periods]


def read_study(path: Path, ids: ImportedIds = AS_TYPED, *, text: str | None = None) -> StudyFile:
    """Read a file, or `text` as if it were that file's, and list all its faults in one error."""
    document = read_yaml(path) if text is None else parse_yaml(text, path)
    check_version(document, path, FORMAT_VERSION)
    reader = _Reader(path, document, ids.meant_by(document))
    study = reader.study()
    return replace(study, tests=reader.tests(study))


def _each_once(changes: Sequence[Stated]) -> list[Stated]:
    """Keep the first of a change that is included twice, for all the periods that either has."""
    by_number: dict[int, Stated] = {}
    for stated in changes:
        first = by_number.setdefault(stated.number, stated)
        periods = first.change.periods, stated.change.periods
        if periods[0] == periods[1]:
            continue
        either = None if periods[0] is None or periods[1] is None else list(dict.fromkeys(periods[0] + periods[1]))
        by_number[stated.number] = first._replace(change=first.change.model_copy(update={"periods": either}))
    return list(by_number.values())


class _Reader:
    """Reads the blocks of one file, and collects their faults."""

    def __init__(self, path: Path, document: Any, ids: ImportedIds) -> None:
        self._path = path
        self._ids = ids
        self._document = document
        self._faults = Faults()
        self._numbers = count()
        self._places: dict[tuple[str, object], str] = {}
        self._options = self._parse(Options, document, self._place(document))
        self._schemes: dict[str, Scheme] = {}  # as they are written
        self._all_changes: dict[str, list[Stated]] = {}  # by scheme, with those that it includes

    def study(self) -> StudyFile:
        if not self._options.schemes:
            raise InputError(f"{self._path} has no schemes yet. Write them under 'schemes', as its comments show.")
        periods = self._periods()
        for name, block, place in self._entries("schemes"):
            with self._faults.collect():
                self._schemes[name] = self._scheme(name, block, place)
        years = self._years()
        appraisal = self._appraisal()
        refuse(self._faults)

        schemes = {}
        for name, scheme in self._schemes.items():
            with self._faults.collect():
                cost, upkeep = self._costs(name)
                changes = self._changes_of(name, [])
                schemes[name] = scheme._replace(
                    changes=changes, cost=cost, upkeep=upkeep, compare_with=self._compared(name)
                )
        for year, changes in years.items():
            with self._faults.collect():
                years[year] = [stated._replace(of_year=True) for stated in self._expanded(changes, [])]
        if appraisal:
            self._check_years(appraisal, years)
        refuse(self._faults)
        self._places |= {("", plain_key(key)): self._place(self._document, key) for key in self._document}
        return StudyFile(self._path, periods, years, schemes, self._options, appraisal, self._places, self._ids)

    def tests(self, study: StudyFile) -> dict[str, StudyFile]:
        """Read the file as each of its tests has it."""
        tests: dict[str, StudyFile] = {}
        for name, block, place in self._entries("tests"):
            with self._faults.collect():
                self._check_test(name, block, place, [*tests, *study.options.cross_check])
                document = tested_document(self._document, block)
                tested = _Reader(self._path, document, self._ids).study()
                if odd := sorted(tested.schemes.keys() ^ study.schemes.keys()):
                    advice = suggest(odd[0], study.schemes)
                    raise InputError(f"{place}: a test has the study's schemes, and '{odd[0]}' is none. {advice}")
                if study.appraisal and tested.appraisal and study.appraisal.currency != tested.appraisal.currency:
                    raise InputError(f"{place}: a test stands in one table with the study, so it has its 'currency'.")
                tested.places["tests", name] = place
                tests[name] = replace(tested, test=name, test_keys=flow_text(block))
        refuse(self._faults)
        return tests

    def _check_test(self, name: str, block: Any, place: str, taken: Sequence[str]) -> None:
        if other := spelt(name, taken):
            raise InputError(f"{place}: '{other}' is already the name of a test or a cross-check. Choose another.")
        if not isinstance(block, dict) or not block:
            raise InputError(f"{place}: a test must be a block of keys, such as {{appraisal: {{cost_uplift: 50%}}}}.")
        for key in block:
            if plain_key(key) in STUDY_KEYS:
                raise InputError(f"{self._place(block, key)}: '{key}' is for the whole study, and not for a test.")

    def _check_years(self, appraisal: Appraisal, years: Mapping[int | None, object]) -> None:
        """Refuse modelled years and costs that cannot be meant beside the years of the benefits."""
        first, last = appraisal.benefit_years[0], appraisal.benefit_years[-1]
        span = f"those of the benefits, {first} to {last}"
        for year in filter(None, years):
            if appraisal.is_far(year):
                self._faults.append(f"{self._places['years', year]}: {year} is over {FAR_YEARS} years from {span}.")
        for scheme in self._schemes.values():
            spent = sorted({*(scheme.cost or ()), *(scheme.upkeep or ())})
            if far := [year for year in spent if appraisal.is_far(year)]:
                self._faults.append(f"{scheme.place}: a cost in {far[0]} is over {FAR_YEARS} years from {span}.")
            elif spent and spent[0] > last:
                self._faults.append(f"{scheme.place}: its first cost is in {spent[0]}, which is after {span}.")
            if sum(money for year, money in (scheme.cost or {}).items() if year < first) < 0:
                self._faults.append(
                    f"{scheme.place}: its cost before it opens is negative. Write a cost with no minus."
                )

    def _periods(self) -> dict[str | None, Period]:
        periods: dict[str | None, Period] = {}
        for name, block, place in self._entries("periods"):
            self._places["periods", name] = place
            with self._faults.collect():
                periods[name] = self._parse(Period, {"config": block} if isinstance(block, str) else block or {}, place)
        if any(period.weight for period in periods.values()):
            self._faults += [
                f"{self._places['periods', name]}: '{name}' needs 'hours_a_year', as the other periods have."
                for name, period in periods.items()
                if period.weight is None
            ]
        if sum(period.hours_a_year or 0 for period in periods.values()) > _HOURS_A_YEAR:
            place = self._place(self._document, "periods")
            self._faults.append(f"{place}: the periods' 'hours_a_year' add up to more than a year has.")
        return periods or {None: Period()}

    def _years(self) -> dict[int | None, list[Stated]]:
        years = {}
        for text, block, place in self._entries("years"):
            year = int(read_number(text) or 0)
            if year in years:
                self._faults.append(f"{place}: the year {year} is repeated. Keep one.")
            self._places["years", year] = place
            years[year] = self._changes(block, place)
        return {year: years[year] for year in sorted(years)} or {None: []}

    def _appraisal(self) -> Appraisal | None:
        block = self._options.appraisal
        if block is None:
            return None
        with self._faults.collect():
            appraisal = self._parse(Appraisal, block, self._place(self._document, "appraisal"))
            self._places |= {("appraisal", plain_key(key)): self._place(block, key) for key in block}
            return appraisal
        return None

    def _scheme(self, name: str, block: Any, place: str) -> Scheme:
        if taken := spelt(name, [BASE, *self._schemes]):
            owner = "the base" if taken == BASE else f"the scheme '{taken}'"
            raise InputError(f"{place}: '{name}' is the name of {owner}. Choose another.")
        scheme = self._parse(_SchemeBlock, block, place) if is_scheme_block(block) else _SchemeBlock(changes=block)
        changes = self._changes(scheme.changes, place)
        return Scheme(changes, place, scheme.title, scheme.cost, scheme.upkeep, scheme.compare_with)

    def _changes(self, blocks: Any, place: str) -> list[Stated]:
        """Read a list of changes, or one alone."""
        if isinstance(blocks, list):
            placed = [(block, self._place(blocks, index)) for index, block in enumerate(blocks)]
        else:
            placed = [] if blocks is None else [(blocks, self._place(blocks) if isinstance(blocks, dict) else place)]
        changes = []
        for block, own_place in placed:
            with self._faults.collect():
                changes.append(Stated(self._change(block, own_place), own_place, next(self._numbers)))
        return changes

    def _change(self, block: Any, place: str) -> Change:
        if not isinstance(block, dict) or not block:
            raise InputError(f"{place}: a change must be a block, such as {{close: [12]}} or {{include: other}}.")
        keys = [plain_key(key) for key in block]
        kind = next((kind for key, kind in KINDS.items() if key in keys), None)
        if kind is None:
            raise InputError(f"{place}: '{keys[0]}' is no kind of change. {suggest(keys[0], KINDS)}")
        change = self._parse(kind, block, place)
        if change.periods is None:
            return change
        known = list(self._options.periods)
        for period in change.periods:
            if not spelt(period, known):
                raise InputError(f"{place}: the study has no period '{period}'. {suggest(period, known)}")
        return change.model_copy(update={"periods": [spelt(period, known) for period in change.periods]})

    def _changes_of(self, name: str, within: Sequence[str]) -> list[Stated]:
        """Return all that a scheme changes. Each scheme is expanded once, however many others include it."""
        if name not in self._all_changes:
            self._all_changes[name] = self._expanded(self._schemes[name].changes, [*within, name])
        return self._all_changes[name]

    def _expanded(self, changes: Sequence[Stated], within: Sequence[str]) -> list[Stated]:
        """Replace each `include` by the changes that it stands for. `within` names the schemes that led here."""
        expanded = []
        for stated in changes:
            if not isinstance(stated.change, Include):
                expanded.append(stated)
                continue
            for name in self._included(stated):
                if name in within:
                    circle = " includes ".join(f"'{scheme}'" for scheme in (*within[within.index(name) :], name))
                    raise InputError(f"{stated.place}: {circle}, which goes round in a circle.")
                expanded += [_limited(each, stated.change.periods) for each in self._changes_of(name, within)]
        return _each_once(expanded)

    def _included(self, stated: Stated) -> list[str]:
        """Name the schemes that a change includes, as the file spells them."""
        known = list(self._schemes)
        names = []
        for name in stated.change.include if isinstance(stated.change, Include) else []:
            if (scheme := spelt(name, known)) is None:
                raise InputError(f"{stated.place}: there is no scheme '{name}' to include. {suggest(name, known)}")
            names.append(scheme)
        return names

    def _compared(self, name: str) -> str | None:
        """Name the scheme that one is compared with: that which it names, or the one development that it includes."""
        scheme = self._schemes[name]
        if scheme.compare_with is None:
            developments = self._developments_in(name)
            return developments.pop() if len(developments) == 1 else None
        others = [BASE, *(other for other in self._schemes if other != name)]
        if (other := spelt(scheme.compare_with, others)) is None:
            raise InputError(
                f"{scheme.place}: there is no other scheme '{scheme.compare_with}' to compare '{name}' with. "
                f"{suggest(scheme.compare_with, others)}"
            )
        return None if other == BASE else other

    def _developments_in(self, name: str) -> set[str]:
        """Name the nearest schemes that one includes, directly or not, and that themselves add a zone or trips."""
        found: set[str] = set()
        waiting = [name]
        for each in waiting:
            changes = self._schemes[each].changes
            if each != name and any(is_development(stated.change) for stated in changes):
                found.add(each)
            else:
                included = dict.fromkeys(other for stated in changes for other in self._included(stated))
                waiting += [other for other in included if other not in waiting]
        return found

    def _costs(self, name: str) -> tuple[dict[int, float] | None, dict[int, float] | None]:
        """Return a scheme's cost and its upkeep. If it has neither, they are the sums of those that it includes."""
        cost: dict[int, float] = {}
        upkeep: dict[int, float] = {}
        waiting = [name]
        for scheme in (self._schemes[each] for each in waiting):
            for total, own in ((cost, scheme.cost), (upkeep, scheme.upkeep)):
                for year, money in (own or {}).items():
                    total[year] = total.get(year, 0.0) + money
            if not scheme.has_costs:
                included = dict.fromkeys(each for stated in scheme.changes for each in self._included(stated))
                waiting += [each for each in included if each not in waiting]
        return cost or None, upkeep or None

    def _entries(self, key: str) -> Iterator[tuple[str, Any, str]]:
        """Yield the name, the value and the place of each entry of a block at the top."""
        for written_key, block in self._document.items():
            if plain_key(written_key) == key and block:
                yield from ((name.strip(), value, self._place(block, name)) for name, value in block.items())

    def _parse(self, kind: type[_Kind], block: Any, place: str) -> _Kind:
        """Check a block. A fault in one of its keys gets that key's line."""
        keys = block if isinstance(block, dict) and line_of(block) else ()
        return parse(kind, block, place, {plain_key(key): self._place(block, key) for key in keys}, self._ids)

    def _place(self, block: Any, key: str | int | None = None) -> str:
        if isinstance(key, str) and key not in block:
            key = next(written for written in block if plain_key(written) == key)
        return f"{self._path.name}, line {line_of(block, key) or 1}"


def _limited(stated: Stated, periods: list[str] | None) -> Stated:
    """Limit a change to those of its periods that are also in a list."""
    if periods is None:
        return stated
    own = periods if stated.change.periods is None else stated.change.periods
    both = [period for period in own if period in periods]
    return stated._replace(change=stated.change.model_copy(update={"periods": both}))
