"""What the choice set does to the answer: against probit over all routes, against counts, and in appraisal."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.data.assignment.schemes import Scheme, after_base
from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.assignment.solve import solve
from aeq_cmm.data.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.data.inputs.checked import Inputs

from measure import Row, apart, at_most, in_fresh_process, medians, peak_megabytes
from networks import CORES, FOLDERS, Case, flows, load, timed

_TARGETS = {"Winnipeg": 6.0, "Anaheim": 3.5, "Chicago Sketch": 1.5}
_SEEDS = 3  # too few for the scatter of `sampled`, but `all` is slow and scatters little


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
        for method, limit in (("k-shortest", 100), ("link-penalty", 100), ("sampled", target), ("all", 1.5)):
            found = 100 * apart(_solved(case, method).total_flow, reference)
            yield at_most(f"{name}: {method} from all routes, %", found, limit, source)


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


def region_over_all_routes(folder: Path) -> Iterator[Row]:
    """Chicago Regional at a precision of 0.01 and an rgap of 1e-3, in a process of its own."""
    seconds, peak, error = in_fresh_process(_region, folder)
    yield at_most("Chicago Regional by all: peak GB", peak / 1000, 2, f"{seconds:.0f} s, to an error of {error:.2%}")


def counts(folder: Path) -> Iterator[Row]:
    """Roanoke's observed counts, at a spread of 0.1. Its demand is synthetic."""
    case, table = load(folder, "Roanoke"), pd.read_csv(folder / "Roanoke" / "counts.csv")
    timed(stock := case.assignment("bfw", 1e-5))
    found = {method: _solved(case, method, 0.1).total_flow for method in ("k-shortest", "sampled", "all")}
    for method, flow in ({"bfw": flows(stock)} | found).items():
        error = pd.Series(flow, np.sort(case.links.link_id))[table.link_id].to_numpy() - table["count"]
        rmse = 100 * np.sqrt((error**2).mean()) / table["count"].mean()
        yield at_most(
            f"Roanoke: %RMSE of {method}", rmse, 31.5 if method in {"sampled", "all"} else 100, f"{len(table)} counts"
        )


def schemes(folder: Path) -> Iterator[Row]:
    """Benefit in vehicle-minutes at a spread of 0.1, as mean ± deviation over seeds, and with the two swapped."""
    for name, precision, many in (("Winnipeg", 0.01, 32), ("Coquimbo", 0.025, 12)):
        case = load(folder, name)
        for scheme, links in _schemes(case).items():
            for method, seeds in (("k-shortest", 1), ("sampled", many), ("all", _SEEDS)):
                sides = [
                    [
                        _inputs(one, method, 0.1, seed=s, precision=precision)
                        for one in (case, replace(case, links=links))
                    ]
                    for s in range(seeds)
                ]
                found = [_benefit(*pair) for pair in sides]
                shown = f"{np.mean(found):,.0f}" + (f" ± {np.std(found, ddof=1):,.0f}" if seeds > 1 else "")
                swapped = -_benefit(*sides[0][::-1])
                met = abs(swapped / found[0] - 1) <= 0.05 if method == "sampled" else None
                detail = f"{shown}; swapped {swapped / found[0] - 1:+.1%}"
                yield Row(f"{name}, {scheme}: {method}", detail, "" if met is None else "within 5%", met)


def small_schemes(folder: Path) -> Iterator[Row]:
    """Benefit of closing one quiet link of Anaheim, in vehicle-minutes at a spread of 0.1, for each seed."""
    case = load(folder, "Anaheim")
    base = _solved(case, "sampled", 0.1)
    yield Row("Anaheim: vehicle-minutes in all", f"{base.total_flow @ base.time:,.0f}")
    for link, method in product((69, 589, 735), ("sampled", "all")):
        sides = case, replace(case, links=case.links[case.links.link_id != link])
        found = (_benefit(*(_inputs(one, method, 0.1, seed=seed) for one in sides)) for seed in range(_SEEDS))
        yield Row(f"Anaheim, closing link {link}: {method}", ", ".join(f"{benefit:.0f}" for benefit in found))


def scheme_speed(folder: Path) -> Iterator[Row]:
    """Those schemes, from the base's solution to their own, over a cold solve of the same scheme."""

    def seconds(inputs: Inputs, base: Solution | None) -> float:
        start = time.perf_counter()
        scheme = after_base(inputs, base, 0.0) if base else Scheme(inputs)
        solve(scheme.inputs, _settings(inputs), scheme.start)
        return time.perf_counter() - start

    for name, method in product(("Winnipeg", "Coquimbo"), ("k-shortest", "sampled")):
        base = _solved(case := load(folder, name), method, 0.1)
        for scheme, links in _schemes(case).items():
            inputs = _inputs(replace(case, links=links), method, 0.1)
            cold, warm = medians(partial(seconds, inputs, None), partial(seconds, inputs, base), repeats=3)
            detail = f"{warm:.2f} s against {cold:.2f} s"
            yield at_most(f"{name}, {scheme}, {method}: over a cold run", warm / cold, 0.4, detail)


def _schemes(case: Case) -> dict[str, pd.DataFrame]:
    """The most delayed link gains half its capacity, or is closed; or a new link skips the next six on the way on."""
    links, base = case.links.reset_index(drop=True), _solved(case, "k-shortest")
    flow = base.total_flow
    row = last = int((flow * (base.time - links.free_flow_time)).idxmax())
    minutes = links.free_flow_time[row]
    for _ in range(6):
        onward = links[(links.a_node == links.b_node[last]) & (links.b_node != links.a_node[last])]
        last = int(pd.Series(flow)[onward.index[~onward.b_node.isin(case.zone_id)]].idxmax())
        minutes += links.free_flow_time[last]
    new = links.loc[[row]].assign(
        link_id=links.link_id.max() + 1, b_node=links.b_node[last], free_flow_time=0.7 * minutes
    )
    return {
        "widening": links.assign(capacity=links.capacity * np.where(links.index == row, 1.5, 1.0)),
        "closure": links.drop(row),
        "new road": pd.concat([links, new], ignore_index=True),
    }


def _benefit(before: Inputs, after: Inputs) -> float:
    base = solve(before, _settings(before))
    scheme = after_base(after, base, 0.0)
    solved = solve(scheme.inputs, _settings(after), scheme.start)
    if not (base.converged and solved.converged):
        raise RuntimeError("A scenario did not converge")
    trips, (old, new) = base.trips(0), (one.skim(0, {}, set()).blended.core("expected_cost") for one in (base, solved))
    return float((trips[trips > 0] * (old[trips > 0] - new[trips > 0])).sum())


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
