"""The main figures of a result or a comparison, in the words and units that summaries and pages use."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.digits import significant, to_error
from aeq_cmm.common.wording import amount

PART_NAMES = {"time": "travel time", "operating_cost": "operating cost", "charges": "charges", "choice": "choice"}
_QUOTED_PARTS = list(PART_NAMES)[:-1]
_PERIOD = "for the period"
_MODEL_TIME = f"in vehicles × units of time, {_PERIOD}"
_MONEY = f"in the model's money, {_PERIOD}"
_TRIPS = "over all trips"


class Measure(NamedTuple):
    """How one of the `figures` is shown."""

    label: str
    basis: str = _PERIOD  # what a page adds, so that the figure has both its unit and its period

    def with_unit(self, currency: str | None) -> str:
        """Return its label, with any unit that the label lacks."""
        if self.basis == _MONEY:
            return f"{self.label.removesuffix(', money')}, {currency or 'money'}"
        return f"{self.label}, vehicles × units of time" if self.basis == _MODEL_TIME else self.label


_MEASURES = {
    "benefit_without_choice": Measure("User benefit", _MODEL_TIME),
    "benefit_without_choice_hours": Measure("User benefit, hours"),
    "benefit_without_choice_money": Measure("User benefit, money", _MONEY),
    **{f"benefit_{part}": Measure(f"Benefit from {PART_NAMES[part]}", _MODEL_TIME) for part in _QUOTED_PARTS},
    **{f"benefit_{part}_hours": Measure(f"Benefit from {PART_NAMES[part]}, hours") for part in _QUOTED_PARTS},
    "benefit_choice": Measure("Value of choice, not counted above", _MODEL_TIME),
    "benefit_choice_hours": Measure("Value of choice, not counted above, hours"),
    "toll_revenue": Measure("Toll revenue", _MONEY),
    "vehicle_time": Measure("Vehicle-time", _MODEL_TIME),
    "vehicle_hours": Measure("Vehicle-hours"),
    "delay_hours": Measure("Hours of delay"),
    "junction_time": Measure("Time at junctions", _MODEL_TIME),
    "junction_hours": Measure("Hours at junctions"),
    "vehicle_km": Measure("Vehicle-km"),
    "speed_kmh": Measure("Mean speed, km/h", _TRIPS),
    "trip_minutes": Measure("Minutes a trip", _TRIPS),
    "overloaded_km": Measure("Kilometres over capacity"),
    "overloaded_links": Measure("Link directions over capacity"),
    "overloaded_junctions": Measure("Junctions over capacity"),
}
_ERRORS = {  # the figure that holds each one's standard error
    f"benefit_{part}{unit}": f"benefit_{part}_error{unit}"
    for part in (*PART_NAMES, "without_choice")
    for unit in ("", "_hours")
}
_WITHOUT_CHOICE = {  # A benefit stands as it is if choice has no value, or none that is known.
    f"benefit{ending}": f"benefit_without_choice{ending}"
    for ending in ("", "_hours", "_money", "_error", "_error_hours")
}
_ROUNDING = 1e-9  # A change below this share of its figure is shown as 0. For a benefit, it is of the total time.


class Headline(NamedTuple):
    """One figure as text, ready to print, and the values that it words."""

    measure: Measure
    figure: str
    key: str  # among the `figures`
    value: float  # for a comparison, the change
    detail: str = ""
    percent: float = np.nan
    error: float = np.nan  # the standard error

    def __str__(self) -> str:
        return f"{self.measure.label}: {self.figure}" + (f", from {self.detail}" if self.detail else "")


def headlines(figures: dict[str, float] | pd.DataFrame) -> list[Headline]:
    """Word the `figures` of a result or of a comparison. For the latter each is a change, and the benefit leads."""
    if isinstance(figures, dict):
        return [
            Headline(measure, amount(_rounded(figures[key])), key, figures[key])
            for key, measure in _MEASURES.items()
            if key in figures
        ]
    if not figures.index.isin(_WITHOUT_CHOICE.values()).any():
        figures = figures.rename(_WITHOUT_CHOICE)
    total_time = figures.a.filter(regex="vehicle_(time|hours)").sum()
    found = {key: _change_headline(key, figures.loc[key], total_time) for key in _MEASURES if key in figures.index}
    for key, error_key in _ERRORS.items():
        if error_key in figures.index and figures.difference[error_key] > _ROUNDING * total_time:
            error = significant(figures.difference[error_key], 2)
            figure = amount(to_error(_rounded(found[key].value), error), signed=True)
            found[key] = found[key]._replace(figure=f"{figure} (standard error {amount(error)})", error=error)
    return list(found.values())


def _change_headline(key: str, row: pd.Series, total_time: float) -> Headline:
    change = significant(row.difference, 2) if abs(row.difference) < 1 else _rounded(row.difference)
    change = change if abs(change) > _ROUNDING * np.nan_to_num(row.a, nan=total_time) else 0.0
    share = f" ({row.percent:+.2f}%)" if np.isfinite(row.percent) and change else ""
    detail = f"{amount(_rounded(row.a))} to {amount(_rounded(row.b))}{share}" if np.isfinite(row.a) else ""
    value, percent = (row.difference, row.percent) if change else (0.0, np.nan)
    return Headline(_MEASURES[key], amount(change, signed=True), key, value, detail, percent)


def _rounded(value: float) -> float:
    """Keep two decimals at most from 1 up, so that 6.877 is never taken for 6,877."""
    return round(value, 2) if abs(value) >= 1 else value
