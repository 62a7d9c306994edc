"""Sections 3.1 and 6.1: two parallel links."""

import numpy as np
import pandas as pd

from aeq_cmm.engine.choice.single import cmm_choice, probit_choice
from aeq_cmm.paper import published
from aeq_cmm.paper.trials import NetworkFindings, PaperClaim, run_trial, side_by_side

_BASE = 10.0  # added to both links' costs, to keep them positive
_VARIANCE = 0.5  # of each link, so that their difference has a variance of 1


def two_links(*, quick: bool) -> NetworkFindings:
    """Reproduce Figures 3.2 and 6.3."""
    z = np.linspace(-5, 5, 1001)
    covariance = _VARIANCE * np.eye(2)
    choice = pd.DataFrame({"z": z})
    for name, model in (("cmm", cmm_choice), ("probit", probit_choice)):
        choice[name] = [model([0.0, lead], covariance).probabilities[0] for lead in z]
    choice["difference"] = (choice.cmm - choice.probit).abs()

    flows = pd.concat([_equilibria(z1) for z1 in np.linspace(0, 10, 11 if quick else 41)], ignore_index=True)
    flows["difference"] = (flows.cmm - flows.probit).abs()
    flows["quartic_root"] = [_quartic_root(row.z1, row.z2) for row in flows.itertuples()]
    largest = flows.loc[flows.difference.idxmax()]
    in_paper = f"{published.TWO_LINK_DIFFERENCE}"
    return NetworkFindings(
        "Two links",
        ["The paper gives no ranges. Here z is from -5 to 5, z₁ from 0 to 10, and z₂ from -5 to 15."],
        [
            PaperClaim(
                "Largest difference in probability, CMM against probit", in_paper, f"{choice.difference.max():.4f}"
            ),
            PaperClaim(
                "Largest difference in equilibrium flow",
                f"{in_paper}, where costs are constant",
                f"{largest.difference:.4f}, at z₁ = {largest.z1:g}",
            ),
            PaperClaim(
                "The CMM flow solves a quartic",
                "Equation (6.27), which is misprinted",
                f"Within {(flows.cmm - flows.quartic_root).abs().max():.0e} of the root of the corrected one: "
                "4z₁²x⁴ − (4z₁² + 8z₁z₂)x³ + (4z₂² + 8z₁z₂ + 4)x² − (4z₂² + 4)x + 1 = 0",
            ),
        ],
        {
            "figure_3_2": ("The probability of link 1, by its lead z in standard deviations", choice),
            "figure_6_3": ("The difference in link 1's equilibrium flow, CMM against probit", flows),
        },
    )


def _equilibria(z1: float) -> pd.DataFrame:
    """Return link 1's flow x for a range of z₂, where link 1 costs z₁x more than the base and link 2 costs z₂ more."""
    table = pd.DataFrame({"z1": z1, "z2": np.linspace(-5, 15, 201)})
    links = pd.DataFrame({"a_node": 1, "b_node": 2, "capacity": 1.0, "b": [z1 / _BASE, 0.0], "power": 1.0})
    copies = [links.assign(free_flow_time=[_BASE, _BASE + z2], variance=_VARIANCE) for z2 in table.z2]
    network = side_by_side(copies, [1.0] * len(copies))
    perception = {"variance_field": "variance", "own_share": 0}
    for name, algorithm in (("cmm", "cmm-sue"), ("probit", "mnp-sue")):
        table[name] = run_trial(network, algorithm, 1e-11, {"k": 2}, perception).flow[::2]
    return table


def _quartic_root(z1: float, z2: float) -> float:
    """Return the root of the quartic that is link 1's equilibrium flow.

    Squaring (6.26) adds false roots, at which the cheaper link would get the smaller share.
    """
    roots = np.roots([4 * z1**2, -4 * z1**2 - 8 * z1 * z2, 4 * z2**2 + 8 * z1 * z2 + 4, -4 * z2**2 - 4, 1]).real
    lead = z2 - z1 * roots
    return float(roots[np.abs(2 * roots - 1 - lead / np.hypot(lead, 1)).argmin()])
