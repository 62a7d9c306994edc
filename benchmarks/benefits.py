"""How far the benefit of a small scheme can be trusted, and what it costs to find."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from small_schemes import Scenario, benefit, link_flows, settings, small_schemes, vehicle_time

from aeq_cmm.assignment.schemes import Matched, solve_scheme
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.results.caveats import interval_width

from measure import Row, apart, at_most, medians
from networks import load

NETWORKS = ("Anaheim", "Winnipeg", "Roanoke", "Coquimbo")
_SEEDS = 8
_SCATTER = {"widening": 5, "toll": 5, "closure": 15, "turn ban": 15, "new road": 15}  # the targets, in percent


def scatter(folder: Path) -> Iterator[Row]:
    """CMM's benefit on sampled routes over seeds, and the distance of the matched base from the plain one."""
    for name in NETWORKS:
        schemes = small_schemes(folder, name)
        benefits = {kind: [] for kind in schemes}
        distances = []
        for seed in range(_SEEDS):
            base = solve(Scenario(load(folder, name)).inputs(seed=seed), settings())
            for kind, scheme in schemes.items():
                matched = solve_scheme(scheme.inputs(seed=seed), settings(), base)
                benefits[kind].append(benefit(matched))
                distances.append(apart(matched.base.total_flow, base.total_flow))
        for kind, found in benefits.items():
            mean, deviation = np.mean(found), np.std(found, ddof=1)
            percent = 100 * deviation / abs(mean)
            one_sign = len(set(np.sign(found))) == 1
            detail = f"{mean:,.0f} ± {deviation:,.1f} vehicle-minutes, {abs(mean) / vehicle_time(base):.3%} of all"
            target = f"at most {_SCATTER[kind]}, and one sign"
            yield Row(
                f"{name}, {kind}: scatter, %",
                f"{percent:.1f} ({detail})",
                target,
                percent <= _SCATTER[kind] and one_sign,
            )
        yield at_most(f"{name}: matched base from the plain one, %", 100 * max(distances), 0.5, "the furthest")


def against_all_routes(folder: Path) -> Iterator[Row]:
    """Σ|flow difference| of CMM on sampled routes over that of probit over all routes, with both benefits."""
    for name in NETWORKS:
        precision = 0.025 if name == "Coquimbo" else 0.01
        options = [{"method": "sampled", "seed": seed} for seed in range(_SEEDS)] + [
            {"method": "all", "precision": precision}
        ]
        moved = {kind: [] for kind in _SCATTER}
        benefits = {kind: [] for kind in _SCATTER}
        for routes in options:
            base = solve(Scenario(load(folder, name)).inputs(**routes), settings(routes["method"]))
            for kind, scheme in small_schemes(folder, name).items():
                matched = solve_scheme(scheme.inputs(**routes), settings(routes["method"]), base)
                moved[kind].append(_moved(matched))
                benefits[kind].append(benefit(matched))
        for kind, (*sampled, reference) in moved.items():
            detail = (
                f"{np.mean(sampled):,.0f} against {reference:,.0f} vehicles; its benefit is {benefits[kind][-1]:,.0f}"
            )
            yield at_most(f"{name}, {kind}: flow moved, over all", np.mean(sampled) / reference, 1.3, detail)


def coverage(folder: Path) -> Iterator[Row]:
    """How often the 95% interval of a few seeds holds the mean of 240 seeds, over Anaheim's five schemes."""
    schemes = small_schemes(folder, "Anaheim").values()
    benefits = []  # [seed][scheme]
    for seed in range(240):
        base = solve(Scenario(load(folder, "Anaheim")).inputs(seed=seed), settings())
        benefits.append([benefit(solve_scheme(scheme.inputs(seed=seed), settings(), base)) for scheme in schemes])
    for repeats in (2, 4, 8):
        studies = np.reshape(benefits, (-1, repeats, len(schemes)))
        errors = studies.std(axis=1, ddof=1) / np.sqrt(repeats)
        covers = np.abs(studies.mean(axis=1) - np.mean(benefits, axis=0)) <= interval_width(1.0, repeats) * errors
        margin = 2 * np.sqrt(0.95 * 0.05 / covers.size)
        measured = f"{covers.mean():.1%} of {covers.size}"
        yield Row(
            f"Intervals of {repeats} seeds that cover",
            measured,
            f"95% ± {margin:.1%}",
            abs(covers.mean() - 0.95) <= margin,
        )


def scheme_speed(folder: Path) -> Iterator[Row]:
    """A scheme and its matched base, from the base's solution, over a cold solve of the same scheme."""

    def seconds(inputs: Inputs, base: Solution | None) -> float:
        start = time.perf_counter()
        if base is None:
            solve(inputs, settings())
        else:
            solve_scheme(inputs, settings(), base)
        return time.perf_counter() - start

    for name in NETWORKS:
        base = solve(Scenario(load(folder, name)).inputs(), settings())
        for kind, scheme in small_schemes(folder, name).items():
            inputs = scheme.inputs()
            cold, warm = medians(partial(seconds, inputs, None), partial(seconds, inputs, base), repeats=3)
            yield at_most(f"{name}, {kind}: over a cold run", warm / cold, 0.6, f"{warm:.2f} s against {cold:.2f} s")


def _moved(matched: Matched) -> float:
    return float(link_flows(matched.scheme).sub(link_flows(matched.base), fill_value=0.0).abs().sum())
