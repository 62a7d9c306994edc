"""Section 6.5: Sioux Falls, and how close CMM stays to probit as routes are added and overlap grows."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.importers.builder import demand_matrix
from aeq_cmm.importers.templates import sioux_falls_tables
from aeq_cmm.paper import published
from aeq_cmm.paper.trials import (
    Instance,
    NetworkFindings,
    PaperClaim,
    Trial,
    distance,
    logger,
    random_covariances,
    run_trial,
    span,
)

_ALL_PAIRS = 552
_TIMED = (3, 5, 10)  # the numbers of paths at which the paper's algorithms are run
_SHOWN_ITERATIONS = 100
_OWN_SHARES = (1.0, 0.1, 1e-4)


def sioux_falls(*, quick: bool) -> NetworkFindings:
    """Reproduce Table 6.5 and Figures 6.11 to 6.13."""
    links, nodes, trips = sioux_falls_tables()
    zone_id = np.union1d(trips.origin, trips.destination)
    pair_counts = (10, 100, _ALL_PAIRS) if quick else tuple(published.SIOUX_FALLS_CMM_SECONDS)
    path_counts = (3, 5) if quick else range(3, 11)
    draws = 2_000 if quick else 100_000
    max_iterations = 30 if quick else 500

    cost_rows = []
    time_rows = []
    residuals = []
    flows = links[["link_id", "a_node", "b_node"]].copy()
    for pairs, k in product(pair_counts, path_counts):
        logger.info("Sioux Falls: %d OD pairs, %d paths", pairs, k)
        network = Instance(links, zone_id, demand_matrix(trips.head(pairs), zone_id))
        trials = _trials(network, k, draws, max_iterations)
        cost_rows.append(_cost_row(pairs, k, trials))
        if k in _TIMED:
            time_rows.append(_time_row(pairs, k, trials))
        if pairs == _ALL_PAIRS and k in (3, 5):
            residuals.append(_residuals(k, trials))
        if pairs == _ALL_PAIRS and k == 3:
            flows["cmm"] = trials["CMM"].flow
            flows["probit"] = trials["Simulated"].flow
    for end in ("a", "b"):
        flows[[f"{end}_x", f"{end}_y"]] = nodes.set_index("node_id").loc[flows[f"{end}_node"]].to_numpy()

    costs = pd.DataFrame(cost_rows)
    times = pd.DataFrame(time_rows)
    overlap = _overlap(network, (3, 10) if quick else (3, 5, 10, 20))  # the last network has all the pairs
    return NetworkFindings(
        "Sioux Falls",
        [
            "The network and trips are those of AequilibraE's example. Of its 552 OD pairs, 528 have trips.",
            "A smaller case takes the first pairs, by origin and then destination.",
            "The paths are the shortest at free flow.",
            "The paper gives no covariance. Table 6.5 takes the grid's recipe; the last table takes our own default.",
            f"Probit is simulated with {draws:,} draws. Cost differences are between equilibria found by our solver.",
            f"The paper's algorithms stop at its target of 1e-3, or after {max_iterations} iterations.",
            "Algorithm 1's tolerance is taken to bound the projected gradient, which rare routes make slow to meet.",
            "Our solver is timed to 1e-6, with analytic probit.",
        ],
        _claims(costs, times, overlap),
        {
            "table_6_5": ("Cost differences, (CMM - probit) / probit", costs),
            "table_6_5_times": ("Seconds", times),
            "figure_6_11": ("The norm of D(f), over that of f, in Algorithm 2", pd.concat(residuals)),
            "figure_6_12": ("Flows with all pairs and 3 paths; width is in proportion", flows),
            "figure_6_13": ("The same flows, link by link", flows[["link_id", "cmm", "probit"]]),
            "table_overlap": ("CMM against analytic probit, with covariances from shared links", overlap),
        },
    )


def _residuals(k: int, trials: dict[str, Trial]) -> pd.DataFrame:
    """Return each model's gap in the first iterations of the paper's algorithm."""
    gaps = {model: pd.Series(trials[f"{model} by MSA"].solution.convergence["rgap"]) for model in ("CMM", "Probit")}
    table = pd.DataFrame(gaps).head(_SHOWN_ITERATIONS)
    return table.assign(paths=k, iteration=table.index + 1)


def _trials(network: Instance, k: int, draws: int, stop_after: int) -> dict[str, Trial]:
    """Run every model on the same `k` shortest paths of each pair, with the same random covariances."""
    paths = run_trial(network, "mnl-sue", 0.1, {"k": k}, {}).solution.routes()
    routes = {"supplied": paths[["origin", "destination", "links"]]}
    exact: dict[str, Any] = {"covariances": random_covariances(paths, np.random.default_rng(k))}
    simulated = exact | {"draws": draws}
    trials = {
        "CMM": run_trial(network, "cmm-sue", 1e-6, routes, exact),
        "Analytic": run_trial(network, "mnp-sue", 1e-6, routes, exact),
        "Simulated": run_trial(network, "mnp-sue", max(1e-4, 2 / draws), routes, simulated),
    }
    if k in _TIMED:
        for name, algorithm, perception in (("CMM by MSA", "cmm-sue", exact), ("Probit by MSA", "mnp-sue", simulated)):
            trials[name] = run_trial(
                network, algorithm, 1e-3, routes, perception, solver="paper", stop_after=stop_after
            )
    return trials


def _cost_row(pairs: int, k: int, trials: dict[str, Trial]) -> dict[str, float]:
    cmm = trials["CMM"]
    return {
        "OD pairs": pairs,
        "Paths": k,
        "Cost difference: published": published.SIOUX_FALLS_COST_DIFFERENCE[pairs][k - 3],
        "Cost difference: simulated probit": cmm.total_cost / trials["Simulated"].total_cost - 1,
        "Cost difference: analytic probit": cmm.total_cost / trials["Analytic"].total_cost - 1,
        "Flow difference: simulated probit": distance(cmm.flow, trials["Simulated"].flow),
    }


def _time_row(pairs: int, k: int, trials: dict[str, Trial]) -> dict[str, float]:
    row: dict[str, float] = {"OD pairs": pairs, "Paths": k}
    for model, published_seconds, ours in (
        ("CMM", published.SIOUX_FALLS_CMM_SECONDS, trials["CMM"]),
        ("Probit", published.SIOUX_FALLS_MNP_SECONDS, trials["Analytic"]),
    ):
        by_msa = trials[f"{model} by MSA"]
        row |= {
            f"{model} seconds: published": published_seconds[pairs][k - 3],
            f"{model} seconds: paper's algorithms": by_msa.seconds,
            f"{model} target met": by_msa.solution.converged,
            f"{model} seconds: our solver": ours.seconds,
        }
    return row | {"CMM flow difference between solvers": distance(trials["CMM by MSA"].flow, trials["CMM"].flow)}


def _overlap(network: Instance, path_counts: tuple[int, ...]) -> pd.DataFrame:
    """Compare CMM with probit as overlap grows.

    The less variance a route has of its own, the more of its perception error it shares with the other routes.
    """
    rows = []
    for k, share in product(path_counts, _OWN_SHARES):
        perception = {"spread": 0.15 / np.sqrt(1 + share), "own_share": share}  # a route's variance stays the same
        cmm, probit = (
            run_trial(network, algorithm, 1e-6, {"k": k}, perception) for algorithm in ("cmm-sue", "mnp-sue")
        )
        probability_difference = cmm.solution.routes().probability - probit.solution.routes().probability
        rows.append(
            {
                "Paths": k,
                "own_share": share,
                "Cost difference": cmm.total_cost / probit.total_cost - 1,
                "Flow difference": distance(cmm.flow, probit.flow),
                "Largest difference in a path's probability": probability_difference.abs().max(),
            }
        )
    return pd.DataFrame(rows)


def _claims(costs: pd.DataFrame, times: pd.DataFrame, overlap: pd.DataFrame) -> list[PaperClaim]:
    all_pairs = costs[costs["OD pairs"] == _ALL_PAIRS]
    ten_pairs = costs[costs["OD pairs"] == 10]
    timed = times[times["OD pairs"] == _ALL_PAIRS]
    default = overlap[overlap.own_share == _OWN_SHARES[-1]]
    flow_difference = all_pairs["Flow difference: simulated probit"]
    probability_difference = default["Largest difference in a path's probability"]
    in_paper = "Cost difference: published"
    measured = "Cost difference: simulated probit"

    def time_ratio(source: str) -> str:
        return span(timed[f"Probit seconds: {source}"] / timed[f"CMM seconds: {source}"], ".2g")

    return [
        PaperClaim(
            f"Cost difference, with all pairs and {span(all_pairs.Paths, 'd')} paths",
            span(all_pairs[in_paper], ".2%"),
            span(all_pairs[measured], ".2%"),
        ),
        PaperClaim(
            "Cost difference, with 10 pairs", span(ten_pairs[in_paper], ".0e"), span(ten_pairs[measured], ".2%")
        ),
        PaperClaim("Link flows, with all pairs", "Fairly similar", f"{span(flow_difference, '.1%')} apart"),
        PaperClaim(
            "Time of probit over CMM, with all pairs",
            time_ratio("published"),
            time_ratio("paper's algorithms") + f" by the paper's algorithms; {time_ratio('our solver')} by ours",
        ),
        PaperClaim(
            f"With our default overlap and {span(overlap.Paths, 'd')} paths",
            "Not tested",
            f"Costs are {span(default['Cost difference'], '.2%')} apart, "
            f"flows {span(default['Flow difference'], '.1%')}, "
            f"and one path's probability up to {probability_difference.max():.2f}",
        ),
    ]
