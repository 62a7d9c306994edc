"""Probit over all routes: its schemes, their errors, its gradients, and where it is hard to solve."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from small_schemes import Scenario, benefit, settings, small_schemes, vehicle_time

from aeq_cmm.assignment.schemes import solve_scheme
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.assignment.solve import solve
from aeq_cmm.results.caveats import interval_width
from aeq_cmm.runs.request import Request
from aeq_cmm.study.gains import gain_deviations

from accuracy import random_network_converges
from junctions import overloaded_lima
from measure import Row, at_most
from networks import load

_SEEDS = 8
_NEGLIGIBLE = 2e-5  # of all vehicle-time
_TIGHT = {"rgap": 1e-10, "max_iter": 9}
_RANDOM_RUNS = 300


class _Outcome(NamedTuple):
    """One scheme among one seed's travellers, in vehicle-minutes."""

    benefit: float
    benefit_margin: float  # the half-width of its 95% interval
    quoted: float  # the benefit without the value of choice
    quoted_margin: float
    cost: float  # its processor time over those of the base's cold run


def schemes_from_one_base(
    folder: Path, names: tuple[str, ...] = ("Anaheim", "Winnipeg", "Roanoke", "Coquimbo")
) -> Iterator[Row]:
    """Twenty small schemes over eight seeds. The first seed's are also solved tightly, among the same travellers."""
    for name in names:
        base, _ = _base(folder, name, 0)
        negligible = _NEGLIGIBLE * vehicle_time(base)
        by_seed = [_outcomes(folder, name, seed) for seed in range(_SEEDS)]
        for kind, scheme in small_schemes(folder, name).items():
            found = np.array([outcomes[kind] for outcomes in by_seed])
            mean, deviation = _Outcome(*found.mean(axis=0)), _Outcome(*found.std(axis=0, ddof=1))
            tight = benefit(solve_scheme(scheme.inputs("all"), replace(settings("all"), **_TIGHT), base))
            share = 0.05 if kind in {"widening", "toll"} else 0.1
            yield at_most(f"{name}, {kind}: time over a cold run", mean.cost, 1, "the mean")
            yield at_most(
                f"{name}, {kind}: benefit from the tight one",
                abs(by_seed[0][kind].benefit - tight),
                round(max(0.05 * abs(tight), negligible), 1),
                f"of {tight:,.0f}",
            )
            yield at_most(
                f"{name}, {kind}: scatter",
                deviation.benefit,
                round(max(share * abs(mean.benefit), negligible), 1),
                f"of {mean.benefit:,.0f}; without choice {mean.quoted:,.0f} ± {deviation.quoted:,.0f}",
            )


def one_run_coverage(folder: Path) -> Iterator[Row]:
    """How often one run's 95% interval holds the mean over all seeds, for five schemes on each of three networks."""
    covered = []  # [network][seed × scheme, figure]
    for name, seeds in {"Anaheim": 24, "Winnipeg": 16, "Roanoke": 8}.items():
        found = np.array([list(_outcomes(folder, name, seed).values()) for seed in range(seeds)])
        figures, margins = found[:, :, [0, 2]], found[:, :, [1, 3]]
        # A seed is part of the mean that it is held to, and the root allows for that.
        miss = np.abs(figures - figures.mean(axis=0)) * np.sqrt(seeds / (seeds - 1))
        covered.append((miss <= margins).reshape(-1, 2))
        yield Row(
            f"{name}: intervals that cover", "{:.1%}, and {:.1%} without choice".format(*covered[-1].mean(axis=0))
        )
    for label, covers in zip(("benefit", "benefit without choice"), np.vstack(covered).T, strict=True):
        share = covers.mean()
        yield Row(
            f"Intervals of the {label} that cover", f"{share:.1%} of {len(covers)}", "92% to 98%", 0.92 <= share <= 0.98
        )


def guided_gradients(folder: Path) -> Iterator[Row]:
    """The sensitivity of vehicle-time to capacity, against central differences of ±10% among the same travellers.

    The links are ten of the fifty whose widening is said to be worth most.
    """
    for name in ("Anaheim", "Winnipeg"):
        case = load(folder, name)
        base, _ = _base(folder, name, 0)
        slopes = base.sensitivities().set_index("link_id").capacity
        capacity = case.links.set_index("link_id").capacity
        said = (0.2 * capacity * slopes).nsmallest(50)[::5]
        found = []
        for link_id in said.index:
            times = []
            for factor in (1.1, 0.9):
                links = case.links.assign(
                    capacity=case.links.capacity * np.where(case.links.link_id == link_id, factor, 1)
                )
                inputs = Scenario(replace(case, links=links)).inputs("all")
                times.append(vehicle_time(solve_scheme(inputs, replace(settings("all"), **_TIGHT), base).scheme))
            found.append(times[0] - times[1])
        errors = np.abs(said / found - 1)
        yield Row(
            f"{name}: sensitivities from differences", f"median {errors.median():.0%}, at most {errors.max():.0%}"
        )


def hard_models(folder: Path) -> Iterator[Row]:
    """A stiff city, one with overloaded junctions, and the grids of `random-networks`."""
    runs = {
        "Winnipeg-Asymmetric": _base(folder, "Winnipeg-Asymmetric", 0),
        "Lima, overloaded": overloaded_lima(folder, Request(algorithm="mnp-sue", method="all")),
    }
    for name, (solution, seconds) in runs.items():
        sweeps = len(solution.convergence["iteration"])
        yield Row(f"{name}: all", f"{sweeps} sweeps in {seconds:.1f} s", "converges", solution.converged)
    converged = [random_network_converges(seed, "mnp-sue", method="all") for seed in range(_RANDOM_RUNS)]
    yield Row("Random networks that converge under all", f"{sum(converged)} of {len(converged)}", "all", all(converged))


def _base(folder: Path, name: str, seed: int) -> tuple[Solution, float]:
    inputs, start = Scenario(load(folder, name)).inputs("all", seed=seed), time.process_time()
    return solve(inputs, settings("all")), time.process_time() - start


def _outcomes(folder: Path, name: str, seed: int) -> dict[str, _Outcome]:
    """Solve a network's schemes. A scheme's time includes its errors, and neither time includes skims."""
    base, cold_seconds = _base(folder, name, seed)
    outcomes = {}
    for kind, scheme in small_schemes(folder, name).items():
        inputs, start = scheme.inputs("all", seed=seed), time.process_time()
        matched = solve_scheme(inputs, settings("all"), base)
        parts = {part: np.array(values) for part, values in gain_deviations(matched)["car"].items()}
        cost = (time.process_time() - start) / cold_seconds
        margins = [
            interval_width(values.std(ddof=1) * np.sqrt(len(values)), len(values))
            for values in (parts["benefit"], parts["benefit"] - parts["choice"])
        ]
        quoted = _generalised_cost(base) - _generalised_cost(matched.scheme)
        outcomes[kind] = _Outcome(benefit(matched), margins[0], quoted, margins[1], cost)
    return outcomes


def _generalised_cost(solution: Solution) -> float:
    return float(solution.total_flow @ (solution.time + solution.inputs.classes[0].fixed_cost))
