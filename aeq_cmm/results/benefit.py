"""User benefit by the rule of a half: ½ Σ (trips in A + trips in B) × (cost in A - cost in B)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError

PARTS = ["time", "operating_cost", "charges", "choice"]  # which add up to the benefit
WITHOUT_CHOICE = "benefit_without_choice"  # the sum of the first three, which is the figure to quote
LARGE_CHANGE = 1 / 3  # of a pair's cost. Beyond it, UK TAG A1.3 holds the rule of a half to be unreliable.


class Costs(NamedTuple):
    """One class's matrices, labelled by zone ids. Costs are in units of time, and None where they are unknown."""

    trips: pd.DataFrame
    total: pd.DataFrame  # the measure of the benefit
    time: pd.DataFrame | None
    generalised: pd.DataFrame | None  # time and all fixed costs
    charges: pd.DataFrame | None

    def known(self, part: str) -> pd.DataFrame:
        """Return the `time`, `generalised` or `charges` of a result that has saved them, as a study's cases do."""
        matrix: pd.DataFrame | None = getattr(self, part)
        if matrix is None:
            raise InputError(f"The result has no saved skim of its {part} costs. Solve it again.")
        return matrix


class Gains(NamedTuple):
    """What travellers gain from A to B, in vehicles × units of time."""

    table: pd.DataFrame  # by class and zone_id of origin: benefit, its PARTS and revenue, or NaN if unknown
    trips_left_out: float  # for lack of a route in A or B
    stranded: float  # those of them that have a route in A, and none in B
    large_share: float  # the share of all gains and losses that is in pairs whose cost changes by over LARGE_CHANGE


def rule_of_a_half(before: Mapping[str, Costs], after: Mapping[str, Costs]) -> Gains:
    """Return the gains of each class. Both arguments are keyed by the same class names."""
    tables = {}
    trips_left_out = stranded = large_sizes = all_sizes = 0.0
    for name, old in before.items():
        new = after[name]
        mean_trips = old.trips.add(new.trips, fill_value=0.0).fillna(0.0) / 2
        trips_a, total_a, time_a, generalised_a, charges_a = (_like(matrix, mean_trips) for matrix in old)
        trips_b, total_b, time_b, generalised_b, charges_b = (_like(matrix, mean_trips) for matrix in new)
        has_route = np.isfinite(total_a) & np.isfinite(total_b)
        trips_left_out += float(np.nansum(np.fmax(trips_a, trips_b)[~has_route]))
        stranded += float(trips_a[np.isfinite(total_a) & np.isinf(total_b)].sum())

        paying = (trips_a * np.isfinite(total_a), charges_a), (trips_b * np.isfinite(total_b), charges_b)
        with np.errstate(invalid="ignore"):  # both costs are infinite where there is no route
            total = total_a - total_b
            savings = saving_parts(total, time_a - time_b, generalised_a - generalised_b, charges_a - charges_b)
            weight = np.where(has_route, mean_trips.to_numpy(), 0.0)
            gains = {part: np.where(weight > 0, weight * saving, 0.0) for part, saving in savings.items()}
            paid_a, paid_b = (np.where(trips > 0, trips * each, 0.0) for trips, each in paying)
            gains["revenue"] = paid_b - paid_a
            is_large = np.abs(total) > LARGE_CHANGE * np.where(np.isnan(generalised_a), total_a, generalised_a)
        tables[name] = pd.DataFrame({part: gain.sum(axis=1) for part, gain in gains.items()}, mean_trips.index)
        large_sizes += np.abs(gains["benefit"][is_large]).sum()
        all_sizes += np.abs(gains["benefit"]).sum()
    return Gains(
        pd.concat(tables, names=["class", "zone_id"]), trips_left_out, stranded, large_sizes / (all_sizes or 1.0)
    )


def saving_parts(total: Floats, time: Floats, generalised: Floats, charges: Floats) -> dict[str, Floats]:
    """Turn the savings in each kind of cost into the benefit and its PARTS."""
    parts = time, generalised - time - charges, charges, total - generalised
    return {"benefit": total, **dict(zip(PARTS, parts, strict=True))}


def as_repeats(gains: pd.DataFrame, deviations: pd.DataFrame) -> pd.DataFrame:
    """Spread one run's gains by class into stand-ins for repeats, one for each group of its deviations.

    Their mean is the gains, and their standard error that of the run. Any sum of them then has its own error too.
    """
    centred = deviations - deviations.groupby("class").transform("mean")
    groups = len(deviations) / len(gains)
    return (groups * centred).add(gains, level="class")[gains.columns].loc[deviations.index]


def errors_of(gains: pd.DataFrame) -> pd.Series:
    """Return the standard error of each column's total, from gains by repeat and class. It is NaN for one repeat."""
    return sum_by(gains, "repeat").sem()


def sum_by(gains: pd.DataFrame, *levels: str) -> pd.DataFrame:
    """Add up gains by some levels of their index. A sum is unknown if any of its terms is."""
    return gains.groupby(list(levels), sort=False).agg(lambda column: column.sum(skipna=False))


def with_sum_without_choice(gains: pd.DataFrame) -> pd.DataFrame:
    """Add the column WITHOUT_CHOICE."""
    return gains.assign(**{WITHOUT_CHOICE: gains.benefit - gains.choice})


def trips_and_times(before: Mapping[str, Costs], after: Mapping[str, Costs]) -> pd.DataFrame:
    """Tabulate, by origin, the trips in A and B, their mean times, and the difference of those."""
    (trips_a, time_a), (trips_b, time_b) = _trips_and_time(before), _trips_and_time(after)
    zones = pd.DataFrame({"trips_a": trips_a, "trips_b": trips_b}).fillna(0.0)
    return zones.assign(time_a=time_a, time_b=time_b, time_difference=time_b - time_a)


def _like(matrix: pd.DataFrame | None, template: pd.DataFrame) -> Floats:
    """Return a matrix on the template's zones, with NaN for what is unknown."""
    return np.full(template.shape, np.nan) if matrix is None else np.asarray(matrix.reindex_like(template), np.float64)


def _trips_and_time(classes: Mapping[str, Costs]) -> tuple[pd.Series, pd.Series]:
    """Return, by origin, the trips that reach another zone and their mean time, which is NaN without a time skim."""
    class_trips = []
    class_times = []
    for costs in classes.values():
        trips = costs.trips
        time = _like(costs.time, trips)
        counted = (trips.index.to_numpy()[:, None] != trips.columns.to_numpy()) & (trips > 0) & ~np.isinf(time)
        class_trips.append(trips.where(counted, 0.0).sum(axis=1))
        class_times.append((trips * time).where(counted, 0.0).sum(axis=1, skipna=False))
    return sum(class_trips), sum(class_times) / sum(class_trips)
