"""Broken models are refused, by name and all at once."""

import logging

import numpy as np
import pytest

from aeq_cmm import InputError

from building import Travellers, assignment_of
from support import DIAMOND, cli, editing, links_of, saved, small, solved, sql

TRIPS = {(1, 2): 10}


def refusal(assignment):
    with pytest.raises(InputError) as caught:
        assignment.execute()
    return str(caught.value)


@pytest.mark.parametrize("field", ["time", "capacity", "b"])
@pytest.mark.parametrize(("value", "words"), [(np.nan, "no value"), (-1, "negative"), (np.inf, "infinite")])
def test_a_bad_link_value_names_the_link(field, value, words):
    links = links_of(DIAMOND)
    links.loc[2, field] = value
    message = refusal(small(links, TRIPS))
    assert all(part in message for part in (words, "link_id 3", f"'{field}'"))


@pytest.mark.parametrize(("value", "words"), [(np.nan, "NaN"), (-1, "negative"), (np.inf, "infinite")])
def test_bad_demand_names_the_pair(value, words):
    assert f"{words} for 1 OD pair (1 to 2)" in refusal(small(DIAMOND, {(1, 2): value}))


def test_all_faults_come_at_once():
    assignment = small(links_of(DIAMOND, capacity=[0, 1, 1, 1, 1]), {(1, 2): np.nan}, time="tme")
    assignment.set_perception(covariances={(1, 2): [[1, 2], [0, 1]]})
    assignment.set_routes(k=2, traffic_class="cra")
    message = refusal(assignment)
    for part in ("5 faults", "Did you mean 'time'", "link_id 1", "NaN", "not symmetric", "mean 'car'"):
        assert part in message


def test_colliding_result_columns():
    classes = [Travellers(name, {core: TRIPS}) for name, core in ("ax", "bX")]
    assert "would collide" in refusal(assignment_of(links_of(DIAMOND), [1, 2], classes))


def test_an_unknown_algorithm_is_refused_at_once():
    with pytest.raises(InputError, match="cmm-sue"):
        small(DIAMOND, TRIPS, "cmm")


def test_a_covariance_of_the_wrong_size():
    assignment = small(DIAMOND, TRIPS)
    assignment.set_perception(covariances={(1, 2): np.eye(2)})
    assert "2 by 2, but the pair has 3 routes" in refusal(assignment)


@pytest.mark.parametrize(
    ("setter", "arguments", "message"),
    [
        ("set_routes", {"k": 51}, "'k'.*50"),
        ("set_routes", {"method": "k-shortst"}, "Did you mean 'k-shortest'"),
        ("set_perception", {"spread": 0}, "'spread'.*greater than 0"),
        ("set_perception", {"spread": 0.1, "variance": 1}, "only one"),
        ("set_perception", {"draws": 10**8}, "'draws'"),
        ("set_cluster", {"client": "tcp://somewhere"}, "Client"),
    ],
)
def test_a_bad_setting_is_refused_at_once(setter, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(small(DIAMOND, TRIPS), setter)(**arguments)


def test_too_many_supplied_routes():
    assignment = small([(1, 2, 1)] * 65, TRIPS)
    assignment.set_routes(supplied=[{"origin": 1, "destination": 2, "links": [n]} for n in range(1, 66)])
    assert "The limit is 64" in refusal(assignment)


def test_a_run_beyond_the_machines_memory_is_refused(monkeypatch):
    import psutil

    memory = psutil.virtual_memory()._replace(total=100)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    assert "would need about" in refusal(small(DIAMOND, TRIPS))


def test_no_trip_vanishes_in_silence(caplog):
    assignment = small(DIAMOND, {(1, 2): 10, (2, 1): 4, (1, 1): 3})
    assert "4 trips of class 'car' cannot reach their destination, in 1 OD pair (2 to 1)" in refusal(assignment)
    assignment.allow_unreachable = True
    with pytest.warns(UserWarning, match="4 trips"), caplog.at_level(logging.INFO, "aeq_cmm"):
        solved(assignment)
    assert assignment.unassigned().to_numpy().tolist() == [["car", 2, 1, 4]]
    assert "10 assigned, 3 intrazonal, 4 unassigned" in assignment.summary()
    assert "3 intrazonal trips" in caplog.text


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
def test_unassigned_trips_are_saved(sioux, algorithm):
    import openmatrix

    sql(sioux, "DELETE FROM links WHERE b_node = 1")
    assert "8,800 trips" in cli("run", sioux, "--algorithm", algorithm, status=2)
    with editing(sioux) as (config, _):
        config["assignment"]["rgap"] = 1e-2
    assert "Warning: 8,800 trips" in cli("run", sioux, "--algorithm", algorithm, "--allow-unreachable")
    with openmatrix.open_file(sioux / "matrices" / "base_unassigned.omx") as file:
        assert np.array(file["car"])[:, 0].sum() == 8800


def test_the_command_lists_a_projects_faults(sioux):
    sql(sioux, "UPDATE links SET capacity_ab = NULL WHERE link_id IN (12, 40)")
    with editing(sioux) as (config, car):
        config["traffic_classes"] += [
            {"van": car | {"matrix_name": "demand_omz"}},
            {"bus": car | {"network_mode": "buss", "matrix_core": "matrx"}},
        ]
        config["assignment"]["time_field"] = "freeflow_time"
        config["select_links"] = {"selection": {"gone": [[999, 1]]}}
    message = cli("run", sioux, status=2)
    for part in ("link_id 12, 40", "no matrix 'demand_omz'", "'matrix'?", "'buss'", "'free_flow_time'?", "999"):
        assert part in message


def test_a_project_without_centroids(five):
    sql(five, "UPDATE nodes SET is_centroid = 0")
    assert "no centroids" in cli("run", five, status=2)


def test_a_folder_without_a_project(tmp_path):
    assert "is not an AequilibraE project" in cli("run", tmp_path, status=2)


def test_very_large_link_ids_zero_times_and_closed_nulls_run(five):
    sql(five, "UPDATE links SET link_id = link_id + 9000000000000")
    sql(five, "UPDATE links SET modes = 'w', capacity_ab = NULL, free_flow_time = NULL WHERE a_node = 4 AND b_node = 3")
    sql(five, "UPDATE links SET free_flow_time = 0 WHERE free_flow_time = 5")
    cli("run", five)
    assert saved(five).car_ab.to_dict() == pytest.approx({9 * 10**12 + n: 50 * (n < 5) for n in range(1, 6)})
