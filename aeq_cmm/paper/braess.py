"""Section 6.3: the Braess paradox."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from aeq_cmm.common.arrays import Floats
from aeq_cmm.importers.templates import template_tables
from aeq_cmm.paper.trials import NetworkFindings, PaperClaim, run_trial, side_by_side, span

DETERMINISTIC, OPTIMUM, PROBIT, CMM = "Deterministic", "System optimum", "Probit", "CMM"
_SCALES = (0.1, 0.5, 2.0)
# The algorithm and the logit scale of each stochastic model.
_MODELS = {CMM: ("cmm-sue", None), PROBIT: ("mnp-sue", None)} | {
    f"Logit {scale:g}": ("mnl-sue", scale) for scale in _SCALES
}


def braess(*, quick: bool) -> NetworkFindings:
    """Reproduce Figures 6.6 and 6.7."""
    links = template_tables("braess")[0]
    demand = np.linspace(0, 20, 81 if quick else 201)[1:]
    with_link = _total_costs(links, demand)
    without_link = _total_costs(links[links.link_id != 3], demand)
    paradox = with_link.div(without_link[OPTIMUM], axis=0) - 1
    excess = with_link.div(with_link[OPTIMUM], axis=0) - 1
    disagreement = (without_link.max(axis=1) / without_link.min(axis=1) - 1).max()
    stochastic = list(_MODELS)
    moderate = excess.loc[4.0:6.0]
    better = [name for name in stochastic if (moderate[name] < moderate[DETERMINISTIC]).all()]
    paradox_demands = {name: demand[paradox[name] > 1e-6] for name in (DETERMINISTIC, PROBIT, CMM)}
    # Find the demand at which equal flows give all three paths one cost, and that at which the optimum leaves link 3.
    equal_split_demand = brentq(lambda trips: _surcharge(trips / 3, trips, links, False), 0, 100)
    unused_link_demand = brentq(lambda trips: _surcharge(0, trips, links, True), 0, 100)
    return NetworkFindings(
        "Braess network",
        [
            "The paper gives no covariance, so each link's variance is 1, as in its five-link network.",
            f"It names no logit scales; ours are {', '.join(map(str, _SCALES))}. Demand runs up to 20.",
            "The deterministic equilibrium and the optimum are found by bisection on the flow over link 3.",
        ],
        [
            PaperClaim(
                "Without link 3, all models agree",
                "Exactly",
                f"Total costs differ by {disagreement:.2g} at most",
            ),
            PaperClaim(
                "Link 3 raises the total cost at some demands",
                "In every model",
                "; ".join(f"{name}: {span(demands, 'g')}" for name, demands in paradox_demands.items()),
            ),
            PaperClaim(
                "CMM against probit",
                "Quite close",
                f"Total costs differ by at most {(with_link[CMM] / with_link[PROBIT] - 1).abs().max():.1%}",
            ),
            PaperClaim(
                "The deterministic equilibrium is furthest from the optimum",
                "At a demand near 5",
                f"At {excess[DETERMINISTIC].idxmax():g}, by {excess[DETERMINISTIC].max():.1%}",
            ),
            PaperClaim(
                "At moderate demand, stochastic models are nearer the optimum",
                "All of them",
                f"From 4 to 6 trips: {'all of them' if better == stochastic else ', '.join(better)}",
            ),
            PaperClaim(
                "At high demand, the deterministic equilibrium does better",
                "Slightly",
                f"At 15 trips it is {excess.loc[15.0, DETERMINISTIC]:.2%} above the optimum, "
                f"and CMM {excess.loc[15.0, CMM]:.2%}",
            ),
            PaperClaim(
                "The curves of Figure 6.7 bend",
                "At a demand of 9.6",
                f"The equilibria meet at {equal_split_demand:.2f}, "
                f"and the optimum stops using link 3 at {unused_link_demand:.2f}",
            ),
        ],
        {
            "figure_6_6": ("Total cost with link 3, over that without it", paradox.reset_index()),
            "figure_6_7": ("Total cost with link 3, over the system optimum", excess.reset_index()),
        },
    )


def _total_costs(links: pd.DataFrame, demand: Floats) -> pd.DataFrame:
    """Return the total cost at each demand, with a column for each model."""
    costs = pd.DataFrame(index=pd.Index(demand.round(6), name="demand"))
    for name, marginal in ((DETERMINISTIC, False), (OPTIMUM, True)):
        flows = (_flows(links, trips, _crossing_flow(links, trips, marginal=marginal)) for trips in demand)
        costs[name] = [flow @ _times(links, flow, marginal=False) for flow in flows]
    network = side_by_side([links] * len(demand), demand.tolist())
    for name, (algorithm, scale) in _MODELS.items():
        trial = run_trial(
            network, algorithm, 1e-10, {"k": 3}, {"variance_field": "variance", "own_share": 0, "scale": scale}
        )
        costs[name] = (trial.flow * trial.time).reshape(len(demand), -1).sum(axis=1)
    return costs


def _flows(links: pd.DataFrame, trips: float, crossing: float) -> Floats:
    """Return the link flows when `crossing` trips use link 3. By symmetry, the two outer paths share the rest."""
    outer = (trips - crossing) / 2
    flows = [outer + crossing, outer, crossing, outer, outer + crossing]
    return np.array([flows[link - 1] for link in links.link_id])


def _times(links: pd.DataFrame, flow: Floats, *, marginal: bool) -> Floats:
    """Return each link's BPR time, or its marginal cost."""
    free_flow_time, capacity, b, power = links[["free_flow_time", "capacity", "b", "power"]].to_numpy().T
    factor = power + 1 if marginal else 1
    return np.asarray(free_flow_time * (1 + b * factor * (flow / capacity) ** power))


def _surcharge(crossing: float, trips: float, links: pd.DataFrame, marginal: bool) -> float:
    """Return how much more the path over link 3 costs than an outer path."""
    time = _times(links, _flows(links, trips, crossing), marginal=marginal)
    return float(time[2] + time[4] - time[1])


def _crossing_flow(links: pd.DataFrame, trips: float, *, marginal: bool) -> float:
    """Return the flow on link 3 at the deterministic equilibrium, or at the system optimum if costs are marginal."""
    if len(links) < 5 or _surcharge(0.0, trips, links, marginal) >= 0:
        return 0.0
    if _surcharge(trips, trips, links, marginal) <= 0:
        return trips
    return float(brentq(_surcharge, 0.0, trips, (trips, links, marginal)))
