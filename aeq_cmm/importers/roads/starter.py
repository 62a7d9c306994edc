"""The assignment file of an imported network."""

import re

import pandas as pd

from aeq_cmm.config.assignment_file import FILE_NAME
from aeq_cmm.config.starter import Starter, StarterClass
from aeq_cmm.config.yaml_files import quote
from aeq_cmm.importers.builder import DEMAND, TRIPS
from aeq_cmm.importers.roads.classes import TripClass
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.importers.roads.supply import ALPHA, BETA

_HOURLY_VALUE = 15  # the assumed value of an hour, in whole units of the currency


def core_name(one: TripClass, classes: list[TripClass]) -> str:
    """Return the name of a class's core in the project's matrix."""
    return one.name if len(classes) > 1 else TRIPS


def starter_of(source: Source, supply: pd.DataFrame, classes: list[TripClass], *, blocked: bool) -> Starter:
    """Return the contents of the file, with a value of time if there are tolls."""

    def columns(field: str) -> pd.DataFrame:
        return supply.filter([field, f"{field}_ab", f"{field}_ba"])

    def has(field: str) -> bool:
        return not columns(field).empty

    def has_any(field: str) -> bool:
        return bool((columns(field) > 0).any(axis=None))

    def toll_of(*names: str) -> str | None:
        field = next((f"{name}_toll" for name in names if has(f"{name}_toll")), "toll")
        return field if has_any(field) else None

    notes = [f"Imported from {quote(source.name)}. Times are in minutes, and speeds in km/h."]
    if not classes:
        notes.append("TO DO: there is no demand yet. Replace matrix_name with matrix_path: a CSV or Excel file.")
        logger.warning(
            "There is no demand. Import again with trips (--demand), or give a 'matrix_path' in %s.", FILE_NAME
        )
    blocks = [
        StarterClass(one.name, core_name(one, classes), one.letter, one.pce, toll_of(one.name, one.mode))
        for one in classes
    ] or [StarterClass("car", TRIPS, "c", fixed_cost=toll_of("car"))]
    if has_any("preload"):
        logger.info("%s counts as a preload.", source.link.named("preload"))
    return Starter(
        notes=notes,
        matrix=DEMAND,
        classes=blocks,
        blocked=blocked,
        time_field="free_flow_time",
        capacity_field="capacity",
        alpha="alpha" if has("alpha") else ALPHA,
        beta="beta" if has("beta") else BETA,
        vot=_value_of_time(source) if any(block.fixed_cost for block in blocks) else 1,
        time_unit="minutes",
        vdf="vdf" if supply.vdf.nunique() > 1 else supply.vdf[0],
        preload_field="preload" if has_any("preload") else None,
    )


def _value_of_time(source: Source) -> float:
    tolls_in_cents = re.search("(?i)cent|pence", source.currency)
    vot = _HOURLY_VALUE / 60 * (100 if tolls_in_cents else 1)
    currency = source.currency or "units of toll"
    logger.warning("Tolls count, with a minute taken to be worth %g %s. Set 'vot' in %s.", vot, currency, FILE_NAME)
    return vot
