"""The main figures of a result or a comparison, in the words and units that summaries and pages use."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.wording import amount

PART_NAMES = {"time": "travel time", "operating_cost": "operating cost", "charges": "charges", "choice": "choice"}
_LABELS = {
    "benefit": "User benefit",
    "benefit_hours": "User benefit, hours",
    "benefit_error": "Its standard error",
    "benefit_error_hours": "Its standard error, hours",
    **{f"benefit_{part}": f"Benefit from {words}" for part, words in PART_NAMES.items()},
    **{f"benefit_{part}_hours": f"Benefit from {words}, hours" for part, words in PART_NAMES.items()},
    "benefit_money": "User benefit, money",
    "toll_revenue": "Toll revenue",
    "vehicle_time": "Vehicle-time",
    "vehicle_hours": "Vehicle-hours",
    "delay_hours": "Hours of delay",
    "junction_time": "Time at junctions",
    "junction_hours": "Hours at junctions",
    "vehicle_km": "Vehicle-km",
    "speed_kmh": "Mean speed, km/h",
    "trip_minutes": "Minutes a trip",
    "overloaded_km": "Kilometres over capacity",
    "overloaded_links": "Link directions over capacity",
}
_ERRORS_OF_PARTS = {
    f"benefit_{part}{unit}": f"benefit_{part}_error{unit}" for part in PART_NAMES for unit in ("", "_hours")
}
_ROUNDING = 1e-9  # A change below this share of its figure is shown as 0. For a benefit, it is of the total time.


class Headline(NamedTuple):
    """One figure as text, ready to print."""

    label: str
    figure: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.label}: {self.figure}" + (f", from {self.detail}" if self.detail else "")


def headlines(figures: dict[str, float] | pd.DataFrame) -> list[Headline]:
    """Word the `figures` of a result or of a comparison. For the latter each is a change, and benefits come first."""
    if isinstance(figures, dict):
        return [Headline(label, amount(_rounded(figures[key]))) for key, label in _LABELS.items() if key in figures]
    total_time = figures.a.filter(regex="vehicle_(time|hours)").sum()
    found = {
        key: _change_headline(_LABELS[key], figures.loc[key], total_time) for key in _LABELS if key in figures.index
    }
    for key, error_key in _ERRORS_OF_PARTS.items():
        if error_key in figures.index and figures.difference[error_key] > _ROUNDING * total_time:
            error = amount(float(f"{figures.difference[error_key]:.2g}"))
            found[key] = found[key]._replace(figure=f"{found[key].figure} (standard error {error})")
    return list(found.values())


def basis_of(label: str) -> str:
    """Return what a page adds to a headline, so that it has both its unit and its period."""
    key = next(key for key, known in _LABELS.items() if known == label)
    if key in {"speed_kmh", "trip_minutes"}:
        return "over all trips"
    if key in {"toll_revenue", "benefit_money"}:
        return "in the model's money, for the period"
    is_in_model_time = key in {"vehicle_time", "junction_time"} or (key.startswith("benefit") and "hours" not in key)
    return "in vehicles × units of time, for the period" if is_in_model_time else "for the period"


def _change_headline(label: str, row: pd.Series, total_time: float) -> Headline:
    change = float(f"{row.difference:.2g}") if abs(row.difference) < 1 else _rounded(row.difference)
    change = change if abs(change) > _ROUNDING * np.nan_to_num(row.a, nan=total_time) else 0.0
    share = f" ({row.percent:+.2f}%)" if np.isfinite(row.percent) and change else ""
    detail = f"{amount(_rounded(row.a))} to {amount(_rounded(row.b))}{share}" if np.isfinite(row.a) else ""
    return Headline(label, amount(change, signed="error" not in label), detail)


def _rounded(value: float) -> float:
    """Keep two decimals at most from 1 up, so that 6.877 is never taken for 6,877."""
    return round(value, 2) if abs(value) >= 1 else value
