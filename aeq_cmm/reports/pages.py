"""What all pages share: their templates, and the line that says where each comes from."""

import math
from collections.abc import Sequence
from datetime import date
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from aeq_cmm.common.wording import amount, capitalised, joined
from aeq_cmm.results.result import Result, inside

FORMAT_VERSION = 1  # of the pages, the GeoPackage and its styles


def render(template: str, **values: object) -> str:
    """Fill in a template from `assets/`. Every value is escaped, so users' text stays text."""
    return _environment().get_template(template).render(format_version=FORMAT_VERSION, **values)


@cache
def _environment() -> Environment:
    loader = PackageLoader("aeq_cmm.reports", "assets")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(amount=amount, capitalised=capitalised, with_stop=with_stop)
    return environment


def with_stop(sentence: object) -> str:
    """End a sentence with one full stop, even if its last word is a name such as 'Main St.'."""
    return str(sentence).removesuffix(".") + "."


def brief(value: float) -> str:
    """Format a value to three significant digits, or as a whole number if it is 100 or more in size."""
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{round(value, 3):.3g}"


def about(results: Sequence[Result], period: str | None = None) -> str:
    """Name the project, the scenarios, the dates and the period. A `period` is used if the results name none."""
    saved = [inside(result).saved for result in results]
    scenarios = list(dict.fromkeys(each.scenario for each in saved))
    days = sorted({each.timestamp[:10] for each in saved})
    sentences = [
        f"Project {saved[0].home.root.resolve().name}, scenario{'s' * (len(scenarios) > 1)} {joined(scenarios)}.",
        f"Solved on {' and '.join(days)}; page made on {today()}.",
        period_sentence(results, period),
    ]
    return " ".join(sentences)


def today() -> str:
    """Return the user's own day."""
    return date.today().isoformat()  # noqa: DTZ011


def period_of(results: Sequence[Result]) -> str:
    """Name the period of some results, or return nothing if they do not."""
    return " against ".join(dict.fromkeys(filter(None, map(_period_of, results))))


def period_sentence(results: Sequence[Result], period: str | None = None) -> str:
    """Say what period the flows are for. A `period` is used if the results name none."""
    if named := period_of(results) or period:
        return f"Flows and totals are for one period: {named}."
    classes = inside(results[0]).record.classes.values()
    trips = sum(total or 0.0 for user_class in classes for total in user_class.core_totals.values())
    return f"Flows and totals are for one period: that of the demand, which has {amount(trips)} trips."


def _period_of(result: Result) -> str:
    record = inside(result).record
    name = record.period or (record.case.period if record.case else None)
    if not name and record.period_hours:
        name = f"{record.period_hours:g} h"
    year = record.case.year if record.case else None
    return f"{name or 'that of the demand'} in {year}" if year else name or ""
