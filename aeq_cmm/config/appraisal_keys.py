"""The keys of a study file's `appraisal`, and a scheme's costs by year."""

import re
from collections.abc import Mapping
from math import prod
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from aeq_cmm.config.assignment_file import Name
from aeq_cmm.config.change_keys import Amount
from aeq_cmm.config.choice_settings import Number, Positive, Section, Whole, known_name
from aeq_cmm.tables.numbers import read_number

EVERY_CLASS = ""  # the key of a value that is given as one number
TAG, USDOT = "tag", "usdot"
FIRST_YEAR, LAST_YEAR = 1900, 2300
FAR_YEARS = 50  # A year that is further than this from the appraisal's is taken for a slip of the keyboard.
_YEARS = re.compile(r"\s*(\d{1,4})\s*(?:(?:-|–|to)\s*(\d{1,4})\s*)?")


def _share(value: object) -> object:
    """Read a share, which may be written as a percentage."""
    text = str(value).strip()
    share = read_number(text.removesuffix("%"))
    if share is None:
        return value
    if text.endswith("%"):
        return share / 100
    if abs(share) >= 1:
        raise ValueError(f"must be a share or a percentage: write {share / 100:g} or {share:g}%")
    return share


def _steps(value: object) -> object:
    """Read one rate as a single step. The first step's rate also holds before its year."""
    return value if isinstance(value, Mapping) else {FIRST_YEAR: _share(value)}


def _by_year(cost: object) -> object:
    """Spread each range of years, such as 2028-2057, into its years. What is spent in one year adds up."""
    if not isinstance(cost, Mapping):
        raise ValueError("must say when it is spent, as in {2027: 4000000, 2028-2057: 50000}")  # noqa: TRY004
    by_year: dict[int, float] = {}
    for years, spent in cost.items():
        span = _YEARS.fullmatch(years)
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        if not FIRST_YEAR <= first <= last <= LAST_YEAR:
            raise ValueError(f"has '{years}', which must be a year in full, or a range such as 2028-2057")
        money = read_number(str(spent))
        if money is None:
            raise ValueError(f"must have a number for {years}, with no currency sign")
        for year in range(first, last + 1):
            by_year[year] = by_year.get(year, 0.0) + money
    return by_year


def for_every_class(value: object) -> object:
    """Read one number as that of every class."""
    return value if isinstance(value, Mapping) else {EVERY_CLASS: value}


Year = Annotated[Whole, Field(ge=FIRST_YEAR, le=LAST_YEAR)]
MoneyByYear = Annotated[dict[int, Number], BeforeValidator(_by_year)]
_Rate = Annotated[Amount, BeforeValidator(_share), Field(lt=1)]
_ByClass = Annotated[dict[str, Positive], BeforeValidator(for_every_class)]


class Appraisal(Section):
    """The block `appraisal`."""

    opening_year: Year
    years: Annotated[Whole, Field(ge=1, le=200)]
    discount_rate: Annotated[dict[Year, _Rate], BeforeValidator(_steps), Field(min_length=1)]  # by its first year
    price_year: Year | None = None  # None is the opening year
    currency: Annotated[Name, Field(max_length=40)] | None = None
    value_of_time: _ByClass | None = None
    value_growth: Annotated[Number, BeforeValidator(_share), Field(gt=-0.2, lt=0.2)] = 0.0
    occupancy: _ByClass | None = None
    cost_uplift: Annotated[Amount, BeforeValidator(_share)] = 0.0
    ratio: Annotated[str, AfterValidator(lambda value: known_name(value, [TAG, USDOT]))] | None = None
    emissions: Name | None = None
    emissions_value: Amount | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.emissions_value is not None and self.emissions is None:
            raise ValueError("has an 'emissions_value', but no table under 'emissions'")
        if self.occupancy is not None and self.value_of_time is None:
            raise ValueError("has an 'occupancy', but no 'value_of_time' for a person. A class's 'vot' is a vehicle's")
        if self.is_far(self.base_year):
            raise ValueError(f"has the 'price_year' {self.base_year}, which is far from the years of its benefits")
        return self

    @property
    def base_year(self) -> int:
        """The year to which money is discounted."""
        return self.price_year or self.opening_year

    @property
    def benefit_years(self) -> range:
        """The years that have benefits."""
        return range(self.opening_year, self.opening_year + self.years)

    def is_far(self, year: int) -> bool:
        """Say whether a year is too far from those that have benefits to be meant."""
        return not self.opening_year - FAR_YEARS <= year <= self.benefit_years[-1] + FAR_YEARS

    def rate_in(self, year: int) -> float:
        """Return the discount rate of the step into a year."""
        begun = [first for first in self.discount_rate if first <= year]
        return self.discount_rate[max(begun, default=min(self.discount_rate))]

    def discount_factor(self, year: int) -> float:
        """Return what one unit in a year is worth in the price year."""
        earlier, later = sorted((year, self.base_year))
        compounded = prod(1 + self.rate_in(step) for step in range(earlier + 1, later + 1))
        return 1 / compounded if year > self.base_year else compounded

    def value_factor(self, year: int) -> float:
        """Return the value of time in a year, over that in the price year."""
        return (1 + self.value_growth) ** max(year - self.base_year, 0)
