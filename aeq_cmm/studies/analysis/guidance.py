"""The usual criteria for a model's fit to counts."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from aeq_cmm.studies.analysis.counts import fit_statistics

PERIODS = {"hour": "UK TAG M3.1, hourly", "day": "Florida DOT, daily"}  # the source of each period's criteria
# The lowest count of each daily volume group, and the %RMSE that the group is allowed.
_DAILY = {0: 100, 5000: 45, 10000: 35, 15000: 30, 20000: 27, 30000: 25, 50000: 20, 60000: 19}
_HOURLY = (0, 250, 700, 1500, 2700)  # the lowest count of each hourly volume group


def volume_groups(count: pd.Series, period: str | None) -> pd.Series:
    """Return each count's volume group. With no period, counts that are all under 5,000 get the finer hourly groups."""
    hourly = period == "hour" or (period is None and count.max() < 5000)
    lows = list(_HOURLY if hourly else _DAILY)
    inner = (f"{low:,} to {high:,}" for low, high in pairwise(lows[1:]))
    labels = [f"under {lows[1]:,}", *inner, f"{lows[-1]:,} and over"]
    return pd.cut(count, [*lows, np.inf], labels=labels, right=False)


def guidance(links: pd.DataFrame, screenlines: pd.DataFrame, period: str | None) -> pd.DataFrame:
    """Tabulate the criteria, in percent. `passed` is empty unless the criterion is meant for the counted period."""
    criteria = {"hour": _hourly(links, screenlines), "day": _daily(links)}
    rows = [
        (source, criterion, value, target, passed if source_period == period and np.isfinite(value) else None)
        for source_period, source in PERIODS.items()
        for criterion, value, target, passed in criteria[source_period]
    ]
    table = pd.DataFrame(rows, columns=["source", "criterion", "value", "target", "passed"])
    return table.astype({"passed": "boolean"})


def _hourly(links: pd.DataFrame, screenlines: pd.DataFrame) -> Iterator[tuple[str, float, str, bool]]:
    count = links["count"]
    allowed = np.select([count < 700, count <= 2700], [100, 0.15 * count], 400)
    share = 100 * ((links.geh < 5) | (links.error.abs() <= allowed)).mean()
    yield "Counts with GEH under 5, or within the flow tolerance", share, "over 85%", share > 85
    if len(screenlines):
        within = (screenlines.modelled - screenlines.counted).abs() <= 0.05 * screenlines.counted
        yield "Screenlines within 5%", 100 * within.mean(), "all", within.all()


def _daily(links: pd.DataFrame) -> Iterator[tuple[str, float, str, bool]]:
    group = volume_groups(links["count"], "day")
    parts = [("all counts", links, 45)]
    for name, limit in zip(group.cat.categories, _DAILY.values(), strict=True):
        parts.append((f"counts of {name}", links[group == name], limit))
    for name, part, limit in parts:
        if len(part):
            error = fit_statistics(part.modelled, part["count"])["rmse_percent"]
            yield f"%RMSE, {name}", error, f"at most {limit}%", error <= limit
