"""The page of a calibration: the counts before and after, and how far the matrix moved."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aeq_cmm.calibration.penalties import DemandFit
from aeq_cmm.calibration.route_choice import Estimate
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.digits import fixed
from aeq_cmm.common.files import unless_open, write_file
from aeq_cmm.common.geh import geh
from aeq_cmm.common.notes import Note
from aeq_cmm.common.wording import amount, counted
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.reports.bands import GAIN, LOSS, ROAD
from aeq_cmm.reports.count_views import count_listing, count_plot, count_spots, placed_counts, worst_first
from aeq_cmm.reports.figures import chart, inline, scatter
from aeq_cmm.reports.files import page_path
from aeq_cmm.reports.listing import Listing, numbers, vehicles
from aeq_cmm.reports.map.map_data import map_data
from aeq_cmm.reports.map.measures import Measures
from aeq_cmm.reports.map.payload import script
from aeq_cmm.reports.map.places import Places
from aeq_cmm.reports.opening import Card, Opening, model_of, result_warnings, title_of
from aeq_cmm.reports.pages import about, period_of, render
from aeq_cmm.results.junctions import Junctions
from aeq_cmm.results.result import Result
from aeq_cmm.validation.counts import Counts
from aeq_cmm.validation.journey_times import no_journey_times
from aeq_cmm.validation.validation import Validation

_BEFORE, _AFTER = "Errors before", "Errors after"
_ZONES_SHOWN = 10
_BANDS = 20  # about how many bands of trip length are drawn


class Fitted(NamedTuple):
    """What a calibration found."""

    result: Result
    counts: Counts
    modelled_before: Floats  # [count]
    errors: dict[str, float]  # as `Calibration.rmse_percent`
    spread: float | None
    spread_interval: tuple[float, float] | None
    notes: list[Note]
    distance_cost: Estimate | None  # if a new one was taken
    time_unit: str | None


def write_page(folder: Path, fitted: Fitted, prior: Inputs, demand: DemandFit | None) -> Path:
    """Write the page. `demand` is None if that was not fitted."""
    result = fitted.result
    counts = placed_counts(Validation(result, fitted.counts, no_journey_times(), Junctions(result), None))
    counts["before"] = pd.Series(fitted.modelled_before, fitted.counts.table.index)[counts.row].to_numpy()
    after, before = worst_first(counts), worst_first(_with_modelled(counts, counts.before))
    measures, places = Measures(result), Places(result.links)
    both = [count_spots(label, own, places) for label, own in ((_BEFORE, before), (_AFTER, after))]
    for spots in both:
        measures.add_spots(spots._replace(full=max(spot.size for each in both for spot in each.spots)), first=True)
    opening = _opening(fitted, prior, demand)
    text = render(
        "calibration.html",
        opening=opening,
        data=map_data(result, measures),
        script=script(),
        counts=count_listing(_AFTER, after, "Count", [vehicles("Modelled before", after.before)]),
        plots={"Before": count_plot(before, "Modelled before"), "After": count_plot(after, "Modelled after")},
        matrix=_matrix_views(prior, demand) if demand and demand.moved else None,
    )
    return write_file(unless_open(page_path(folder, opening.subject)), text)


def _with_modelled(counts: pd.DataFrame, modelled: pd.Series) -> pd.DataFrame:
    error, count = modelled - counts["count"], counts["count"]
    return counts.assign(
        modelled=modelled, error=error, percent=100 * error / count.where(count > 0), geh=geh(modelled, count)
    )


def _opening(fitted: Fitted, prior: Inputs, demand: DemandFit | None) -> Opening:
    result = fitted.result
    before, after, held_out = (f"{error:.1f}%" for error in fitted.errors.values())
    verb = "falls" if fitted.errors["fitted"] < fitted.errors["before"] else "rises"
    change = f"stays at {after}" if before == after else f"{verb} from {before} to {after}"
    cards = [Card("Typical error (%RMSE)", after, f"{before} before"), Card("On held-out counts", held_out)]
    if fitted.spread:
        interval = (
            "90% interval {:g} to {:g}".format(*fitted.spread_interval) if fitted.spread_interval else "not fitted"
        )
        cards.append(Card("Spread", f"{fitted.spread:g}", interval))
    trips = sum(class_inputs.user_class.demand.sum() for class_inputs in prior.classes)
    new_trips = sum(own.sum() for own in demand.demand) if demand else trips
    moved = fixed(100 * (new_trips / trips - 1), 1, signed=True, unit="%") if demand else "not fitted"
    if cost := fitted.distance_cost:  # it takes the place of the trips, which have a section of their own
        cards.append(Card("Cost of a kilometre", f"{cost.value:g}", fitted.time_unit or "units of time"))
    else:
        cards.append(Card("Trips", amount(new_trips), moved))
    return Opening(
        subject=f"{result.name} calibration",
        kicker=["Calibration", period_of([result]), model_of(result)],
        title=f"{title_of(result, plain=True)}, fitted to counts",
        answer=f"The typical error at {counted(len(fitted.modelled_before), 'count')} {change}, and is {held_out} at "
        "counts that the fit did not see.",
        cards=cards,
        about=f"The result is {result.name}. {about([result])}",
        notes=[*result_warnings(result), *fitted.notes],
        converged=result.converged,
    )


def _matrix_views(prior: Inputs, demand: DemandFit) -> dict[str, Any]:
    """Return the tables and plots of how the trips moved, with all classes together."""
    old = [class_inputs.user_class.demand.sum(axis=2) for class_inputs in prior.classes]
    new = [own.sum(axis=2) for own in demand.demand]
    before, after = np.sum(old, axis=0), np.sum(new, axis=0)
    ends = {"Leaving": (before.sum(axis=1), after.sum(axis=1)), "Arriving": (before.sum(axis=0), after.sum(axis=0))}
    pairs = {
        "Trips of each pair of zones": (before[before > 0], after[before > 0]),
        "Trips that leave each zone": ends["Leaving"],
        "Trips that reach each zone": ends["Arriving"],
    }
    plots = {
        title: inline(scatter(pd.Series(across), pd.Series(up), ("Before", "After"), LOSS, with_slope=False))
        for title, (across, up) in pairs.items()
    }
    lengths, means = _trip_lengths(np.array(demand.lengths) / 1000, np.array(old), np.array(new))
    return {
        "limits": demand.changes.sort_values("within", kind="stable").to_dict("records"),
        "plots": plots,
        "zones": _zone_listing(prior.zone_id.astype(str), ends),
        "lengths": inline(lengths),
        "means": means,
    }


def _zone_listing(zone_id: Any, ends: dict[str, tuple[Floats, Floats]]) -> Listing:
    """List every zone's trip ends, with those that moved most first."""
    order = np.argsort(-np.sum([np.abs(after - before) for before, after in ends.values()], axis=0), kind="stable")
    columns = []
    for end, (before, after) in ends.items():
        share = 100 * (after / np.where(before > 0, before, np.nan) - 1)
        columns += [vehicles(f"{end} before", before[order]), vehicles(f"{end} after", after[order])]
        columns.append(numbers("Change", share[order], 1, signed=True, unit="%"))
    titles = zone_id[order].tolist()
    return Listing("Zone", titles, [{"zone": title} for title in titles], columns, _ZONES_SHOWN)


def _trip_lengths(km: Floats, before: Floats, after: Floats) -> tuple[Figure, list[str]]:
    """Plot the trips by their length, and word the mean before and after. Each array is by class and pair."""
    is_trip = np.isfinite(km) & (before > 0)
    km, before, after = km[is_trip], before[is_trip], after[is_trip]
    edges = MaxNLocator(_BANDS).tick_values(0, km.max() or 1.0)
    figure, axes = chart(8.0, 3.2)
    axes.stairs(np.histogram(km, edges, weights=before)[0], edges, fill=True, color=ROAD, label="before")
    axes.stairs(np.histogram(km, edges, weights=after)[0], edges, color=GAIN, linewidth=2, label="after")
    axes.set(xlabel="Kilometres", ylabel="Trips", xlim=(0, edges[-1]))
    axes.yaxis.set_major_formatter(lambda value, _: amount(value))
    axes.legend(frameon=False)
    return figure, [fixed(float(np.average(km, weights=trips)), 2) for trips in (before, after)]
