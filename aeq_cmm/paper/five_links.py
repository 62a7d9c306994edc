"""Section 6.2: Daganzo's five links and three paths."""

import numpy as np
import pandas as pd

from aeq_cmm.importers.templates import template_tables
from aeq_cmm.paper import published
from aeq_cmm.paper.trials import NetworkFindings, PaperClaim, Trial, run_trial, side_by_side

_PATHS = ([1, 2], [3, 4], [3, 5, 2])
_FIRST_ITERATE = (0.0, 100.0, 0.0)  # path flows
_ROWS = [
    *(f"{quantity} of link {link}" for quantity in ("Flow", "Cost") for link in range(1, 6)),
    *(f"Probability of path {path}" for path in (1, 2, 3)),
    "Total cost",
]


def five_links(*, quick: bool) -> NetworkFindings:
    """Reproduce Tables 6.1 and 6.2. They take little time, so `quick` changes nothing."""
    cmm = _solve("cmm-sue", 1e-10)
    probit = _solve("mnp-sue", 1e-10)
    iterates = {n: _solve("cmm-sue", 0.0, steps=n - 1) for n in published.FIVE_LINK_ITERATES if n > 1}
    simulated = _solve("mnp-sue", 0.0, steps=39, draws=100_000)
    summary = pd.DataFrame(
        {
            "": _ROWS,
            "CMM: published": published.FIVE_LINK_CMM,
            "CMM: 40 iterations of Algorithm 2": _column(iterates[40]),
            "CMM: converged": _column(cmm),
            "Probit: published": published.FIVE_LINK_MNP,
            "Probit: 40 iterations, simulated": _column(simulated),
            "Probit: converged, analytic": _column(probit),
        }
    )
    in_paper = np.array([published.FIVE_LINK_ITERATES[n] for n in iterates])
    ours = np.array([trial.flow for trial in iterates.values()])
    history = pd.DataFrame({"Iteration": list(iterates)})
    for link in range(5):
        history[f"Link {link + 1}: published"] = in_paper[:, link]
        history[f"Link {link + 1}: ours"] = ours[:, link]
    return NetworkFindings(
        "Five links",
        ["Algorithm 2 starts from the first row of Table 6.2, (0, 0, 100, 100, 0), and its step is 1 / iteration."],
        [
            PaperClaim("CMM flows", _listed(published.FIVE_LINK_CMM[:5], ".2f"), _listed(cmm.flow.tolist(), ".3f")),
            PaperClaim(
                "Probit flows", _listed(published.FIVE_LINK_MNP[:5], ".0f"), _listed(probit.flow.tolist(), ".2f")
            ),
            PaperClaim(
                "Total cost, CMM and probit", "1344 and 1344", f"{cmm.total_cost:.2f} and {probit.total_cost:.2f}"
            ),
            PaperClaim(
                "Algorithm 2's flows",
                "Table 6.2",
                f"Within {np.abs(ours - in_paper).max():.3f} in every row. "
                f"The published last row is {np.abs(in_paper[-1] - cmm.flow).max():.3f} from the equilibrium.",
            ),
        ],
        {"table_6_1": ("The equilibria", summary), "table_6_2": ("CMM link flows by iteration", history)},
    )


def _solve(algorithm: str, rgap: float, *, steps: int | None = None, draws: int | None = None) -> Trial:
    """Solve to `rgap` with our solver, or take `steps` steps of the paper's algorithm from its first iterate."""
    routes = [
        {"origin": 1, "destination": 2, "links": links, "flow": flow if steps else 0.0}
        for links, flow in zip(_PATHS, _FIRST_ITERATE, strict=True)
    ]
    network = side_by_side([template_tables("five-link")[0]], [100.0])
    solver = "paper" if steps else "newton"
    perception = {"variance_field": "variance", "own_share": 0, "draws": draws}
    return run_trial(network, algorithm, rgap, {"supplied": routes}, perception, solver=solver, stop_after=steps)


def _column(trial: Trial) -> list[float]:
    """Return a trial's column of Table 6.1, in the order of `_ROWS`."""
    return [*trial.flow, *trial.time, *trial.solution.routes().probability, trial.total_cost]


def _listed(values: list[float], style: str) -> str:
    return ", ".join(f"{value:{style}}" for value in values)
