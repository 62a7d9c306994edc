"""The realism test of elastic demand: the elasticities that result, and the trips that a forecast loses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from aeq_cmm.assignment.elastic import Response
from aeq_cmm.common.wording import amount, joined
from aeq_cmm.engine.blocks.demand import DemandCurve
from aeq_cmm.results.benefit import Costs
from aeq_cmm.results.costs import saved_costs
from aeq_cmm.results.result import Result, inside
from aeq_cmm.study.checked_study import CheckedStudy

_RISE = 0.1  # of a cost, in the test
_LEAST_CHANGE = 0.005  # of a forecast's costs, below which it shows no elasticity


def realism_sentences(checked: CheckedStudy) -> list[str]:
    """Say how each elastic class answers to dearer travel in the first year, and what it loses in each later year."""
    response = checked.reader.response
    if not response.is_elastic:
        return []
    first_year, *later_years = checked.file.years
    first = {case.period: saved_costs(checked.load(case)) for case in checked.bases(first_year)}
    weights = {name: period.weight or 1.0 for name, period in checked.file.periods.items()}
    tested = _total({period: _tested(costs, response) for period, costs in first.items()}, weights)
    sentences = [_test_sentence(name, row) for name, row in tested.iterrows() if row.trips]
    for year in later_years if response.elasticities else ():
        by_period = {case.period: _forecast(first[case.period], checked.load(case)) for case in checked.bases(year)}
        forecast = _total(by_period, weights).loc[tested.index] / sum(weights.values())
        sentences += [_forecast_sentence(name, row, year, first_year) for name, row in forecast.iterrows() if row.trips]
    return sentences


def _total(by_period: Mapping[str | None, pd.DataFrame], weights: Mapping[str | None, float]) -> pd.DataFrame:
    return (
        pd.concat([weights[period] * table for period, table in by_period.items()]).groupby(level=0, sort=False).sum()
    )


def _tested(costs: Mapping[str, Costs], response: Response) -> pd.DataFrame:
    """Tabulate each elastic class's trips, and what they would be if each kind of cost rose, at the same congestion."""
    rows = {}
    for name, own in costs.items():
        if not response.strength(name):
            continue
        counted = (own.trips > 0).to_numpy() & (own.known("generalised") > 0).to_numpy()
        trips, whole, time = (np.asarray(matrix)[counted] for matrix in (own.trips, own.generalised, own.time))
        curve = DemandCurve(trips, response.strength(name), whole * bool(response.elasticities))
        rises = {"whole": whole, "time": time, "money": whole - time}
        rows[name] = {"trips": trips.sum()} | {kind: curve.trips(_RISE * cost).sum() for kind, cost in rises.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=["trips", "whole", "time", "money"])


def _test_sentence(name: str, row: pd.Series) -> str:
    whole, time, money = (np.log(row[kind] / row.trips) / np.log1p(_RISE) for kind in ("whole", "time", "money"))
    found = [f"{whole:.2f} to the whole cost"]
    if round(money, 2):
        found += [f"{time:.2f} to journey time", f"{money:.2f} to money costs"]
    return (
        f"Realism test: a rise of {_RISE:.0%}, with congestion held, gives the trips of {name} an elasticity of "
        f"{joined(found)}."
    )


def _forecast(first: Mapping[str, Costs], later: Result) -> pd.DataFrame:
    """Tabulate each class's trips and forecast trips in a later base, and what its trips cost then and at first."""
    rows = {}
    for name, own in saved_costs(later).items():
        record = inside(later).record.classes[name]
        unassigned = (record.intrazonal_trips or 0.0) + (record.unassigned_trips or 0.0)
        before, after = (np.asarray(side.known("generalised").reindex_like(own.trips)) for side in (first[name], own))
        counted = (own.trips > 0).to_numpy() & np.isfinite(before + after)
        trips = own.trips.to_numpy()[counted]
        rows[name] = {
            "trips": record.assigned_trips or 0.0,
            "forecast": sum(total or 0.0 for total in record.core_totals.values()) - unassigned,
            "before": trips @ before[counted],
            "after": trips @ after[counted],
        }
    return pd.DataFrame.from_dict(rows, "index")


def _forecast_sentence(name: str, row: pd.Series, year: int | None, first_year: int | None) -> str:
    change = row.after / row.before - 1
    lost = round(row.forecast - row.trips, 1)
    sentence = (
        f"In the base of {year}, trips of {name} cost {abs(change):.1%} {'more' if change >= 0 else 'less'} than in "
        f"{first_year}. That {'suppresses' if lost >= 0 else 'adds'} {amount(abs(lost))} "
        f"{'of' if lost >= 0 else 'to'} the forecast's {amount(row.forecast)} trips in the mean period"
    )
    if abs(change) < _LEAST_CHANGE:
        return f"{sentence}."
    return f"{sentence}, which is an elasticity of {np.log(row.trips / row.forecast) / np.log1p(change):.2f}."
