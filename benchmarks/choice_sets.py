"""What the choice set does to the answer: against probit over all routes, and against counts."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.common.units import METRES
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.inputs.inputs import Inputs

from measure import Row, apart, at_most, in_fresh_process, peak_megabytes
from networks import CORES, FOLDERS, Case, flows, load, timed

_TARGETS = {"Winnipeg": 6.2, "Anaheim": 3.4, "Chicago Sketch": 1.1}
_DISTANCE_COSTS = (0, 0.1, 0.2, 0.32, 0.5)


def distances(folder: Path) -> Iterator[Row]:
    """Σ|difference| / Σ flow from probit over all routes, at a spread of 0.15 and with plain BPR times.

    The reference is `../reference/all_routes/NETWORK.csv` beside the networks, or else ours at a precision of 0.003.
    """
    for name, target in _TARGETS.items():
        case = load(folder, name)
        case = replace(case, links=case.links.assign(fixed_cost=0.0))
        path = folder.resolve().parent / "reference" / "all_routes" / f"{FOLDERS.get(name, name)}.csv"
        source = "an independent reference" if path.exists() else "our own finer run"
        reference = (
            pd.read_csv(path).flow if path.exists() else _solved(case, "all", precision=0.003, seed=99).total_flow
        )
        for method, limit in (("k-shortest", 100), ("link-penalty", 100), ("sampled", target), ("all", 1)):
            found = 100 * apart(_solved(case, method).total_flow, reference)
            yield at_most(f"{name}: {method} from all routes, %", found, limit, source)


def larger_distances(folder: Path) -> Iterator[Row]:
    """The same where there is no independent reference: from our own `all`, at a precision of 0.01."""
    for name, spread, rgap in (("Roanoke", 0.1, 1e-6), ("Coquimbo", 0.15, 1e-6), ("Chicago Regional", 0.15, 1e-4)):
        case = load(folder, name)
        reference = _solved(case, "all", spread, rgap=1e-3).total_flow
        runs = [("k-shortest", 5), ("sampled", 20)] + [("sampled", 50)] * (name == "Coquimbo")
        for method, k in runs:
            found = apart(_solved(case, method, spread, rgap, k=k).total_flow, reference)
            yield Row(f"{name}: {method} with k = {k}, from all routes", f"{found:.1%} at a spread of {spread}")


def sampling_error(folder: Path) -> Iterator[Row]:
    """What `all` says of its error, over the scatter between seeds."""
    for name in ("Sioux Falls", *_TARGETS):
        runs = [_solved(load(folder, name), "all", seed=seed) for seed in range(8)]
        found = np.array([run.total_flow for run in runs])
        scatter = np.mean([apart(flow, found.mean(axis=0)) for flow in found]) * np.sqrt(len(runs) / (len(runs) - 1))
        ratio = np.mean([run.describe().sampling_error for run in runs]) / scatter
        yield Row(
            f"{name}: estimate over scatter", f"{ratio:.2f} ({scatter:.2%})", "0.67 to 1.5", 1 / 1.5 < ratio < 1.5
        )


def region_distance(folder: Path) -> Iterator[Row]:
    """Chicago Regional at a precision of 0.01 and an rgap of 1e-3, in a process of its own."""
    seconds, peak, error = in_fresh_process(_region, folder)
    yield at_most("Chicago Regional by all: peak GB", peak / 1000, 2, f"{seconds:.0f} s, to an error of {error:.2%}")


def counts(folder: Path) -> Iterator[Row]:
    """Roanoke's observed counts, with synthetic demand. Each model gets every distance cost, in minutes a kilometre."""
    plain, table = load(folder, "Roanoke"), pd.read_csv(folder / "Roanoke" / "counts.csv")
    km = pd.read_csv(folder / "Roanoke" / "link.csv").length * METRES["mile"] / METRES["km"]
    cases = [replace(plain, links=plain.links.assign(fixed_cost=cost * km)) for cost in _DISTANCE_COSTS]

    def rmse(flow: np.ndarray) -> float:
        error = pd.Series(flow, np.sort(plain.links.link_id))[table.link_id].to_numpy() - table["count"]
        return 100 * np.sqrt((error**2).mean()) / table["count"].mean()

    def stock_flows(case: Case) -> np.ndarray:
        timed(stock := case.assignment("bfw", 1e-5))
        return flows(stock)

    errors = {"bfw": [rmse(stock_flows(case)) for case in cases]}
    for method, spread in (("k-shortest", 0.1), ("sampled", 0.1), ("sampled", 0.05), ("all", 0.1)):
        errors[f"{method} at {spread}"] = [rmse(_solved(case, method, spread).total_flow) for case in cases]
    for model, by_cost in errors.items():
        listed = ", ".join(f"{error:.1f} at {cost}" for error, cost in zip(by_cost, _DISTANCE_COSTS, strict=True))
        limit = 31 if model in {"sampled at 0.1", "all at 0.1"} else 100
        yield at_most(f"Roanoke: least %RMSE of {model}", min(by_cost), limit, listed)


def _inputs(case: Case, method: str, spread: float, **routes: Any) -> Inputs:
    return case.inputs(routes=RouteSettings(method=method, **routes), perception=PerceptionSettings(spread=spread))


def _settings(inputs: Inputs) -> Settings:
    return Settings("mnp-sue" if inputs.classes[0].user_class.routes.method == "all" else "cmm-sue", cores=CORES)


def _solved(case: Case, method: str, spread: float = 0.15, rgap: float = Settings.rgap, **routes: Any) -> Solution:
    solution = solve(inputs := _inputs(case, method, spread, **routes), replace(_settings(inputs), rgap=rgap))
    if not solution.converged:
        raise RuntimeError(f"The method {method} did not converge")
    return solution


def _region(folder: Path) -> tuple[float, float, float]:
    case, start = load(folder, "Chicago Regional"), time.perf_counter()
    solution = _solved(case, "all", rgap=1e-3)
    return time.perf_counter() - start, peak_megabytes(), solution.describe().sampling_error
