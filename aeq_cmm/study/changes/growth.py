"""Fitting trips to a table of trip ends."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, counted, first_few, named_rows
from aeq_cmm.config.change_keys import GrowTo
from aeq_cmm.study.changes.furness import furness
from aeq_cmm.study.changes.link_files import named_file
from aeq_cmm.study.changes.network import Model
from aeq_cmm.study.changes.trips import Demands, class_words, of_classes
from aeq_cmm.tables.trip_ends import ENDS, read_trip_ends

_LARGE_GAP = 0.05  # of the departures, by which the arrivals differ
_LARGE_GROWTH = 3.0  # times more or fewer trips in all
_MET = 1e-3  # the share by which a fitted end may miss


def grow_to(demands: Demands, zone_id: Ints, change: GrowTo, model: Model, warn: Callable[[str], None]) -> str:
    """Make the change, and say what it did."""
    path = named_file(model.folder, change.grow_to)
    ends = read_trip_ends(path, zone_id, model.ids)
    for end in ENDS:
        if (is_empty := ends[end].isna()).any() and not is_empty.all():
            rows = named_rows(ends.index[is_empty])
            warn(f"{path.name} has no '{end}' in {rows}, so that is not fitted. If you mean no trips, write 0.")
    if model.period_count > 1 and change.periods is None:
        warn(f"every period is fitted to the same trip ends. Add 'periods' to say which {path.name} is for.")
    sentences = []
    for matrices, whose, rows_of_class in _groups(demands, change, ends, path.name):
        wanted = rows_of_class.set_index("zone")[list(ENDS)].reindex(zone_id)
        sentences += _fit(matrices, wanted, whose, path.name, warn)
    return " ".join(sentences)


def _groups(
    demands: Demands, change: GrowTo, ends: pd.DataFrame, file: str
) -> Iterator[tuple[Demands, str, pd.DataFrame]]:
    """Yield the classes that are fitted together, the words for them, and their rows of the table."""
    chosen = of_classes(demands, change.classes)
    if (ends["class"] == "").all():
        yield chosen, class_words(chosen, change.classes), ends
        return
    known = {name: name.casefold() for name in chosen}
    stated = ends["class"].str.casefold()
    try:
        of_classes(demands, list(ends["class"].unique()))
    except InputError as error:
        raise InputError(f"in {file}, {error}") from error
    lacking = [name for name, folded in known.items() if not (stated == folded).any()]
    if lacking and change.classes:
        raise InputError(f"{file} has no rows of the class '{lacking[0]}'. Add them, or take it out of 'classes'.")
    for name, folded in known.items():
        if (is_its := stated == folded).any():
            yield {name: chosen[name]}, f" of {name}", ends[is_its]


def _fit(matrices: Demands, wanted: pd.DataFrame, whose: str, file: str, warn: Callable[[str], None]) -> list[str]:
    """Fit the sum of some classes and cores. `wanted` has a row for every zone, and NaN for an end that is free."""
    trips = np.sum([np.nansum(matrix, axis=2) for matrix in matrices.values()], axis=0)  # [origin, destination]
    present = _ends_of(trips, wanted.index)
    _refuse_empty_zones(wanted, present, whose, file)
    is_free = wanted.isna() & (present > 0)
    remarks: list[str] = []
    if not is_free.any(axis=None):
        wanted, remarks = _balanced(wanted, whose, file, warn)
    factor = furness(trips, wanted.leaving.to_numpy(), wanted.arriving.to_numpy())
    grown = trips * factor
    fitted = _ends_of(grown, wanted.index)
    _refuse_unmet(wanted, fitted, whose, file)
    for matrix in matrices.values():
        matrix *= factor[:, :, None]  # noqa: PLW2901 - in place

    before, after = float(trips.sum()), float(grown.sum())
    totals = f"from {amount(before)} to {amount(after)}"
    if not before / _LARGE_GROWTH <= after <= before * _LARGE_GROWTH:
        warn(f"{file} takes the trips{whose} {totals}. Check that it counts vehicles, and for the same period.")
    for end in ENDS:
        if len(free := wanted.index[is_free[end]]):
            remarks.append(
                f"It has no trips {end} for {counted(len(free), 'zone')} ({first_few(free, len(free))}), where they "
                f"go from {amount(present[end][free].sum())} to {amount(fitted[end][free].sum())}."
            )
    if within := float(np.trace(grown)):
        remarks.append(f"Of the trips{whose}, {amount(within)} stay within their zones, and use no road.")
    return [f"Fits the trips{whose} to the trip ends of {file}, {totals}.", *remarks]


def _ends_of(trips: Floats, zones: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"leaving": trips.sum(axis=1), "arriving": trips.sum(axis=0)}, zones)


def _refuse_empty_zones(wanted: pd.DataFrame, present: pd.DataFrame, whose: str, file: str) -> None:
    is_empty = (wanted > 0) & (present == 0)
    empty = [f"{amount(trips)} {end} zone {zone}" for end in ENDS for zone, trips in wanted[end][is_empty[end]].items()]
    if empty:
        raise InputError(
            f"{file} wants trips{whose} where there are none to grow: {first_few(empty, len(empty))}. Before this "
            "change, give each such zone some with 'add_trips', and name a similar zone under its 'like'."
        )


def _balanced(
    wanted: pd.DataFrame, whose: str, file: str, warn: Callable[[str], None]
) -> tuple[pd.DataFrame, list[str]]:
    """Scale the arrivals to the departures, and say so if they differed."""
    leaving, arriving = (float(wanted[end].sum()) for end in ENDS)
    if np.isclose(leaving, arriving, rtol=1e-12, atol=0):
        return wanted, []
    totals = f"{amount(leaving)} trips{whose} leaving and {amount(arriving)} arriving"
    if not leaving or not arriving:
        raise InputError(f"{file} has {totals}. Fill in both ends, or empty the cells of the one that is not known.")
    scaled = f"the arrivals are multiplied by {leaving / arriving:.6g} to match"
    if abs(arriving - leaving) > _LARGE_GAP * leaving:
        warn(f"{file} has {totals}, which are far apart. Check the table, as {scaled}.")
    return wanted.assign(arriving=wanted.arriving * leaving / arriving), [f"It has {totals}, so {scaled}."]


def _refuse_unmet(wanted: pd.DataFrame, fitted: pd.DataFrame, whose: str, file: str) -> None:
    miss = (fitted - wanted).abs()
    misses = [
        (miss[end][zone], f"{amount(fitted[end][zone])} {end} zone {zone}, in place of {amount(wanted[end][zone])}")
        for end in ENDS
        for zone in wanted.index[miss[end] > _MET * wanted[end]]
    ]
    if misses:
        worst = "; ".join(words for _, words in sorted(misses, reverse=True)[:3])
        raise InputError(
            f"the trips{whose} cannot be fitted to {file}, as only pairs of zones that have trips can grow. The fit "
            f"misses {counted(len(misses), 'trip end')}, and has {worst}. Check those zones' ends, or first give them "
            "trips to other zones with 'add_trips' and its 'like'."
        )
