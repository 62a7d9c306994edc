"""Filling in the templates of pages and styles."""

import math
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from aeq_cmm.errors import amount

FORMAT_VERSION = 1  # of the pages, the GeoPackage and its styles


def render(template: str, **values: object) -> str:
    """Fill in a template from `assets/`. Every value is escaped, so users' text stays text."""
    return _environment().get_template(template).render(format_version=FORMAT_VERSION, **values)


@cache
def _environment() -> Environment:
    loader = PackageLoader("aeq_cmm.studies.views", "assets")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(amount=amount, brief=brief)
    return environment


def brief(value: float) -> str:
    """Format a value to three significant digits, or as a whole number if it is 100 or more in size."""
    if not math.isfinite(value):
        return "–"
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{round(value, 3):.3g}"
