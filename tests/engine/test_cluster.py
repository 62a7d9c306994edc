"""On a real cluster of processes."""

import logging
import os
import socket
import time

import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import InputError

from building import ALGORITHMS, skims_of
from support import DIAMOND, add_scenario, at_iteration, city, cli, distance, flows, random_city, saved, small, solved

pytestmark = [pytest.mark.hostless, pytest.mark.long]

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}


@pytest.fixture(scope="module")
def client():
    solved(city())  # so that the workers find the kernels compiled
    with LocalCluster(n_workers=2, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


def town(algorithm="cmm-sue", client=None):
    """Large enough for several blocks."""
    links, zones, trips = random_city(0, side=10, zones=40)
    trips[3, 30] = 0
    select = {"one": [(int(links.link_id[0]), 0)]}
    assignment = small(links, trips / 10, algorithm, zones=zones, rgap=1e-6, skims=["length"], select=select)
    assignment.set_cluster(client)
    return assignment


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_everything_equals_one_machines(client, algorithm, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "aeq_cmm"):
        here, there = solved(town(algorithm)), solved(town(algorithm, client))
    assert "2 of 2 Dask workers" in caplog.text
    assert there.report().routes.iloc[-1] > there.report().routes.iloc[0]
    assert there.results().equals(here.results())
    assert there.select_link_flows().equals(here.select_link_flows())
    assert_allclose(*(list(skims_of(run).values()) for run in (there, here)), rtol=1e-12)
    there.save_routes(tmp_path / "routes.parquet")
    again = town(algorithm, client)
    again.set_routes(supplied=tmp_path / "routes.parquet")
    assert there.routes().equals(here.routes())
    assert distance(flows(solved(again)), flows(here)) < 1e-3


def test_bans_and_queues_are_obeyed_on_a_cluster(client):
    here, there, busiest = town(), town(client=client), solved(town()).turn_flows().nlargest(3, "flow")
    for assignment in (here, there):
        assignment.time_unit = "minutes"
        assignment.set_turns(busiest[["from_link", "to_link"]].assign(penalty=[-1, -1, 0], capacity=[None, None, 50]))
        solved(assignment)
    assert there.turn_flows().equals(here.turn_flows())
    assert there.turn_flows().merge(busiest[["from_link", "to_link"]]).capacity.tolist() == [50]


@pytest.mark.parametrize("method", ["sampled", "all"])
def test_drawn_travellers_are_the_same_on_a_cluster(client, method):
    here, there = town("mnp-sue"), town("mnp-sue", client)
    for assignment in (here, there):
        assignment.set_routes(method, precision=0.03)
        solved(assignment)
    assert there.results().equals(here.results())
    assert there.select_link_flows().equals(here.select_link_flows())
    assert there.routes(1, 2).equals(here.routes(1, 2))
    assert_allclose(*(list(skims_of(run).values()) for run in (there, here)), rtol=1e-12)


def test_a_worker_killed_in_mid_solve_costs_only_time(client, caplog):
    victim = min(client.run(os.getpid).values())
    with at_iteration(3, lambda: os.kill(victim, 9)):
        survivor = solved(town(client=client))
    assert "was lost" in caplog.text
    assert distance(flows(survivor), flows(solved(town()))) < 1e-9
    client.wait_for_workers(2)


def test_the_commands_take_a_scheduler(client, five):
    add_scenario(five, "wider", "UPDATE links SET capacity_ab = 300 WHERE link_id = 1")
    cli("run", five, "--name", "here")
    assert "Dask workers" in cli("run", five, "--name", "there", "--scheduler", client.scheduler.address)
    assert saved(five, "there").equals(saved(five, "here"))
    output = cli("scenarios", five, "root", "wider", "--sensitivity", 0.1, "--scheduler", client.scheduler.address)
    assert "Dask workers" in output
    assert "User benefit, hours: +" in output


def test_a_fault_found_on_a_worker_is_a_plain_error(client):
    assignment = small(DIAMOND, {(1, 2): 10})
    assignment.set_perception(covariances={(1, 2): [[1.0]]})
    assignment.set_cluster(client)
    with pytest.raises(InputError, match="the pair has 3 routes"):
        assignment.execute()


def test_results_outlive_the_client(client):
    with Client(client.scheduler.address, set_as_default=False) as brief:
        assignment = solved(town(client=brief))
    assert assignment.routes().equals(solved(town()).routes())


def test_a_worker_of_another_version_is_named(client):
    address = min(client.nthreads())
    client.run(exec, "import aeq_cmm; aeq_cmm.__version__ = '0.0.1'", {}, workers=[address])
    try:
        with pytest.raises(InputError, match=f"{address} has aeq_cmm 0.0.1"):
            town(client=client).execute()
    finally:
        client.run(exec, f"import aeq_cmm; aeq_cmm.__version__ = '{aeq_cmm.__version__}'", {})


def test_an_unreachable_scheduler_gives_a_plain_message(five, monkeypatch):
    monkeypatch.setattr("aeq_cmm.engine.pools.cluster._CONNECT", 1.0)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        message = cli("run", five, "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}", status=2)
    assert "No Dask scheduler answers" in message


def test_a_cluster_that_scales_from_zero_keeps_our_worker_until_it_is_out_of_use(caplog, monkeypatch):
    """The test says when workers may be retired, and when ours is out of use. So no step has to beat a clock."""
    linger, never = "aeq_cmm.engine.pools.cluster._LINGER", 10**6
    monkeypatch.setattr(linger, never)
    here = solved(town())
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=never)
        idle = []

        def pause():
            adaptive.wait_count = 5
            time.sleep(1.5)
            idle.append(cluster.scheduler.idle_since)

        with at_iteration(2, pause):
            there = solved(town(client=client))
        assert idle == [None]
        assert "was lost" not in caplog.text

        adaptive.wait_count = never
        monkeypatch.setattr(linger, 0.0)
        there.routes(1, 2)  # the last call, after which the worker is out of use at once
        adaptive.wait_count = 5
        for _ in range(3000):  # this limit only keeps a failure from hanging
            if not client.nthreads():
                break
            time.sleep(0.1)
        assert not client.nthreads()

        adaptive.wait_count = never
        assert there.routes().equals(here.routes())
        assert "was lost" in caplog.text


def test_a_study_equals_one_machines(client, sioux):
    here = aeq_cmm.run_study(sioux).cases.benefit[0]
    assert "Dask workers" in cli("study", sioux, "--overwrite", "--scheduler", client.scheduler.address)
    assert aeq_cmm.compare(sioux, "study_base", "study_wider").benefit == pytest.approx(here, rel=1e-9)


def test_an_address_is_no_cluster(five):
    with pytest.raises(InputError, match=r"dask\.distributed\.Client, not as 'my scheduler'"):
        aeq_cmm.run(five, cluster="my scheduler")
