"""The usual criteria for a model's fit to counts and journey times."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.geh import geh
from aeq_cmm.validation.counts import fit_statistics
from aeq_cmm.validation.vehicles import Vehicles

PERIODS = {"hour": "UK TAG M3.1, hourly", "day": "Florida DOT, daily"}  # the source of each period's criteria
# The lowest count of each daily volume group, and the %RMSE that the group is allowed.
_DAILY = {0: 100, 5000: 45, 10000: 35, 15000: 30, 20000: 27, 30000: 25, 50000: 20, 60000: 19}
_HOURLY = (0, 250, 700, 1500, 2700)  # the lowest count of each hourly volume group
_Criterion = tuple[str, float, str, bool]  # its words, the model's value, the target, and whether that is met


def volume_groups(count: pd.Series, period: str | None) -> pd.Series:
    """Return each count's volume group. With no period, counts that are all under 5,000 get the finer hourly groups."""
    hourly = period == "hour" or (period is None and count.max() < 5000)
    lows = list(_HOURLY if hourly else _DAILY)
    inner = (f"{low:,} to {high:,}" for low, high in pairwise(lows[1:]))
    labels = [f"under {lows[1]:,}", *inner, f"{lows[-1]:,} and over"]
    return pd.cut(count, [*lows, np.inf], labels=labels, right=False)


def count_passes(count: pd.Series, modelled: pd.Series, period: str) -> pd.Series:
    """Mark the counts of links or turns that the model meets.

    The daily guidance judges only groups. So a day's count passes if its own error is within its group's %RMSE.
    """
    error = (modelled - count).abs()
    if period == "day":
        limits = np.array(list(_DAILY.values()))[np.searchsorted(list(_DAILY), count, "right") - 1]
        return 100 * error <= limits * count
    allowed = np.select([count < 700, count <= 2700], [100, 0.15 * count], 400)
    return (error <= allowed) | (geh(modelled, count) < 5)


def screenline_passes(count: pd.Series, modelled: pd.Series, period: str) -> pd.Series:
    """Mark the screenlines that the model meets. A day's is judged as one count."""
    return count_passes(count, modelled, period) if period == "day" else (modelled - count).abs() <= 0.05 * count


class Verdict(NamedTuple):
    """How a model stands against the criteria."""

    criteria: pd.DataFrame  # in percent; `passed` is empty unless the criterion is meant for the counted period
    not_checked: list[str]  # what the data gave no way to check


def guidance(
    counts: pd.DataFrame, routes: pd.DataFrame, vehicles: Vehicles, period: str | None, *, some_left_out: bool = False
) -> Verdict:
    """Apply the criteria to the table of `Counts`, with its modelled flows, and to the routes of a survey."""
    no_counts = "none given that can be used" if some_left_out else "none given"
    hourly, not_checked = _hourly(counts, routes, vehicles, no_counts)
    on_links = counts[~counts.is_turn]
    criteria = {"hour": hourly, "day": list(_daily(vehicles.added_up(on_links, vehicles.everyone)))}
    rows = [
        (source, criterion, value, target, passed if source_period == period and np.isfinite(value) else None)
        for source_period, source in PERIODS.items()
        for criterion, value, target, passed in criteria[source_period]
    ]
    table = pd.DataFrame(rows, columns=["source", "criterion", "value", "target", "passed"])
    if period == "day":
        missing = "link counts of all vehicles (not counted)" if len(on_links) else f"link counts ({no_counts})"
        not_checked = [] if criteria["day"] else [missing]
        not_checked += [f"{kind} (no daily criterion)" for kind in ("screenlines", "turning counts", "journey times")]
    return Verdict(table.astype({"passed": "boolean"}), not_checked)


def _hourly(
    counts: pd.DataFrame, routes: pd.DataFrame, vehicles: Vehicles, no_counts: str
) -> tuple[list[_Criterion], list[str]]:
    """Return TAG's criteria, and what could not be checked. Each kind of count is judged for all vehicles and cars."""
    kinds = (
        ("link counts", "Counts", counts[~counts.is_turn], _flow_criterion),
        ("screenlines", "Screenlines", counts[counts.screenline != ""], _screenline_criterion),
        ("turning counts", "Turning counts", counts[counts.is_turn], _flow_criterion),
    )
    groups = [("all vehicles", "", vehicles.everyone)]
    if vehicles.cars != vehicles.everyone and len(vehicles.classes) > 1:
        groups.append(("cars", f" of cars ({', '.join(vehicles.car_classes)})", vehicles.cars))
    criteria, not_checked = [], []
    for kind, title, part, criterion in kinds:
        if part.empty:
            not_checked.append(f"{kind} ({no_counts})")
            continue
        for group, words, cores in groups:
            sums = vehicles.added_up(part, cores, ["place", "screenline"] if kind == "screenlines" else ["place"])
            if len(sums):
                criteria.append(criterion(title + words, sums))
            else:
                not_checked.append(f"{kind} of {group} ({'not counted' if cores else 'no class is named as cars'})")
    if len(routes):
        share = _percent(routes.within)
        criteria.append(("Journey times within 15%, or a minute if that is more", share, "over 85%", share > 85))
    else:
        not_checked.append("journey times (none given)")
    return criteria, not_checked


def _flow_criterion(subject: str, sums: pd.DataFrame) -> _Criterion:
    share = _percent(count_passes(sums["count"], sums.modelled, "hour"))
    return f"{subject} with GEH under 5, or within the flow tolerance", share, "over 85%", share > 85


def _screenline_criterion(subject: str, sums: pd.DataFrame) -> _Criterion:
    lines = sums.groupby("screenline")[["count", "modelled"]].sum()
    share = _percent(screenline_passes(lines["count"], lines.modelled, "hour"))
    return f"{subject} within 5%", share, "at least 95%", share >= 95


def _percent(is_met: pd.Series) -> float:
    """Multiply before dividing, so that 17 of 20 is exactly 85."""
    return 100 * int(is_met.sum()) / len(is_met)


def _daily(links: pd.DataFrame) -> Iterator[_Criterion]:
    group = volume_groups(links["count"], "day")
    parts = [("all counts", links, 45)]
    for name, limit in zip(group.cat.categories, _DAILY.values(), strict=True):
        parts.append((f"counts of {name}", links[group == name], limit))
    for name, part, limit in parts:
        if len(part):
            error = fit_statistics(part.modelled, part["count"])["rmse_percent"]
            yield f"%RMSE, {name}", error, f"at most {limit}%", error <= limit
