"""Section 6.4: random instances of a grid."""

import numpy as np
import pandas as pd

from aeq_cmm.importers.templates import template_tables
from aeq_cmm.paper import published
from aeq_cmm.paper.trials import (
    Instance,
    NetworkFindings,
    PaperClaim,
    distance,
    logger,
    random_covariances,
    run_trial,
    span,
)

_ZONES = 12
_PUBLISHED_COLUMNS = ["CMM seconds", "CMM iterations", "Probit seconds", "Probit iterations", "Cost difference"]


def grid(*, quick: bool) -> NetworkFindings:
    """Reproduce Tables 6.3 and 6.4, and Figure 6.9."""
    instances = 2 if quick else 10
    draws = 10_000 if quick else 100_000
    tables: dict[str, tuple[str, pd.DataFrame]] = {}
    claims: list[PaperClaim] = []
    flows: list[pd.DataFrame] = []
    for power, name in ((1, "table_6_3"), (4, "table_6_4")):
        rows, instance_flows = zip(*(_instance(seed, power, draws) for seed in range(1, instances + 1)), strict=True)
        ours = pd.DataFrame(rows)
        in_paper = pd.DataFrame(published.GRID[power], columns=_PUBLISHED_COLUMNS)
        tables[name] = (
            f"Power {power}, by the paper's algorithms unless a column says otherwise",
            ours.join(in_paper.add_prefix("Published: ")),
        )
        flows.append(instance_flows[0])
        for table in (ours, in_paper):
            table["Time of probit over CMM"] = table["Probit seconds"] / table["CMM seconds"]
        claims += [
            PaperClaim(f"Power {power}: {column}", span(in_paper[column], style), span(ours[column], style))
            for column, style in (
                ("Cost difference", ".1e"),
                ("CMM iterations", "d"),
                ("Time of probit over CMM", ".1f"),
            )
        ]
        claims.append(
            PaperClaim(f"Power {power}: flows", "Very close", f"{span(ours['Flow difference'], '.2%')} apart")
        )
    return NetworkFindings(
        "Grid",
        [
            f"The instances follow the paper's recipe, with the seeds 1 to {instances}.",
            "The paper's own are not published, so only the ranges compare, and not the rows.",
            "The correlations of a pair's K routes are those of 2K normal samples.",
            f"Probit is simulated with {draws:,} draws, the same ones at each iteration.",
            "The cost difference is (CMM - probit) / probit. The flow difference is a relative 2-norm.",
        ],
        claims,
        tables | {"figure_6_9": ("Link flows in the first instance", pd.concat(flows))},
    )


def _instance(seed: int, power: int, draws: int) -> tuple[dict[str, float], pd.DataFrame]:
    """Draw and solve one random instance. Return its row of the table, and its link flows."""
    logger.info("Grid: power %d, instance %d", power, seed)
    random = np.random.default_rng(seed)
    links = template_tables("grid")[0]
    demand = random.integers(100, 1001, (_ZONES, _ZONES)) * (1 - np.eye(_ZONES))
    links["free_flow_time"] = random.uniform(10, 20, len(links))
    links["power"] = power
    links["capacity"] = 0.5 * demand.sum() * random.uniform(1, 2, len(links))
    network = Instance(links, np.arange(1, _ZONES + 1), demand)
    paths = run_trial(network, "mnl-sue", 1e-4, {"method": "fewest-links"}, {}).solution.routes()
    routes = {"supplied": paths[["origin", "destination", "links"]]}
    perception = {"covariances": random_covariances(paths, random)}

    cmm = run_trial(network, "cmm-sue", 1e-4, routes, perception, solver="paper")
    probit = run_trial(network, "mnp-sue", 1e-4, routes, perception | {"draws": draws, "seed": seed}, solver="paper")
    newton_cmm = run_trial(network, "cmm-sue", 1e-8, routes, perception)
    newton_probit = run_trial(network, "mnp-sue", 1e-8, routes, perception)
    row = {
        "Instance": seed,
        "CMM seconds": cmm.seconds,
        "CMM iterations": cmm.iterations,
        "Probit seconds": probit.seconds,
        "Probit iterations": probit.iterations,
        "Cost difference": cmm.total_cost / probit.total_cost - 1,
        "Flow difference": distance(cmm.flow, probit.flow),
        "Our solver: CMM seconds": newton_cmm.seconds,
        "Our solver: cost difference": newton_cmm.total_cost / newton_probit.total_cost - 1,
    }
    return row, pd.DataFrame({"power": power, "link_id": links.link_id, "cmm": cmm.flow, "probit": probit.flow})
