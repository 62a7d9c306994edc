"""Run the benchmarks, and print a Markdown table. `docs/performance.md` explains them."""

import logging
import os
from pathlib import Path

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"

import benefits
import click

import aeq_cmm  # noqa: F401 - before AequilibraE, for Pythons that cannot load SQLite extensions

import accuracy
import all_routes
import calibrating
import choice_sets
import cluster
import gmns
import importing
import junctions
import peers
import scale
import speed
import studies
import turns
import waiting

BENCHMARKS = {
    benchmark.__name__.replace("_", "-"): benchmark
    for benchmark in (
        peers.against_bfw,
        peers.all_routes_against_bfw,
        peers.other_models,
        peers.against_pytraf,
        peers.settled_flows,
        speed.route_search,
        speed.against_the_paper,
        speed.two_cores,
        speed.warm_start,
        speed.sensitivities,
        waiting.start_up,
        waiting.commands,
        waiting.browser,
        waiting.region_page,
        gmns.gmns_import,
        gmns.gis_import,
        accuracy.convergence,
        accuracy.probit,
        accuracy.random_networks,
        choice_sets.distances,
        choice_sets.larger_distances,
        choice_sets.sampling_error,
        choice_sets.counts,
        choice_sets.region_distance,
        benefits.scatter,
        benefits.against_all_routes,
        benefits.coverage,
        benefits.scheme_speed,
        all_routes.schemes_from_one_base,
        all_routes.one_run_coverage,
        all_routes.guided_gradients,
        all_routes.hard_models,
        studies.study,
        studies.template_study,
        turns.turns_against_pytraf,
        turns.turn_speed,
        junctions.junction_speed,
        junctions.junctions_that_follow_flows,
        junctions.penalties_by_kind,
        calibrating.known_spread,
        calibrating.real_counts,
        cluster.dask,
        importing.table_reader,
        importing.model_readers,
        scale.memory,
        scale.interruption,
        scale.region,
        scale.region_over_all_routes,
        scale.region_outputs,
    )
}


@click.command()
@click.argument("networks", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(BENCHMARKS)))
def main(networks: Path, names: tuple[str, ...]) -> None:
    """Run all benchmarks, or the named ones. NETWORKS is a copy of github.com/bstabler/TransportationNetworks."""
    logging.getLogger("aeq_cmm").setLevel(logging.ERROR)
    print("| what | measured | target |\n|---|---|---|")
    for name in names or BENCHMARKS:
        for row in BENCHMARKS[name](networks):
            verdict = "" if row.met is None else ": met" if row.met else ": MISSED"
            print(f"| {row.what} | {row.measured} | {row.target}{verdict} |", flush=True)


if __name__ == "__main__":
    main()
