"""Fields, matrices and memory: each is read rightly, or refused by name."""

import sys

import h5py
import numpy as np
import openmatrix
import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm import InputError
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.tables.numbers import read_numbers

from support import DIAMOND, ROOT, add_scenario, cli, editing, python, saved, small, solved, sql

ZONES = np.array([1, 2, 3])
TRIPS = np.arange(9.0).reshape(3, 3)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["2,50", " 3 ", "1,500", "1.500", "1.234,5", None, ""], [2.5, 3, 1.5, 1500, 1234.5, np.nan, np.nan]),
        (["2.5", "1,500", "1,234,567.8", "1e-3", "−4", 7, 0.125], [2.5, 1500, 1234567.8, 0.001, -4, 7, 0.125]),
        (["1 234 567", "1\u00a0234,5"], [1234567, 1234.5]),
        (["1.500", 2], [1.5, 2]),
    ],
)
def test_numbers_as_people_type_them(column, expected):
    values, unreadable = read_numbers(pd.Series(column, dtype=object))
    assert not unreadable.any()
    assert np.array_equal(values, expected, equal_nan=True)


@pytest.mark.parametrize("text", ["1,500", "3 km", "unknown", "1,2,3", b"\0", "1_0"])
def test_other_text_is_never_a_number(text):
    assert list(read_numbers(pd.Series([text, "1"], dtype=object)).unreadable) == [True, False]


def test_one_decimal_comma_does_not_turn_points_into_thousands():
    assert list(read_numbers(pd.Series(["1.125", "1,2"])).unreadable) == [True, False]


def add_field(folder, name, value):
    sql(folder, f"ALTER TABLE links ADD COLUMN {name} TEXT")
    sql(folder, f"UPDATE links SET {name} = {value}")


@pytest.mark.parametrize("algorithm", ["cmm-sue", "all-or-nothing"])
def test_text_serves_as_toll_skim_and_preload(five, algorithm):
    add_field(five, "extra", "iif(link_id = 3, '90,5', '0,25')")
    with editing(five) as (config, car):
        car |= {"fixed_cost": "extra", "skims": ["extra"]}
        config["assignment"] |= {"preload_field": "extra", "algorithm": algorithm}
    cli("run", five)
    assert (saved(five).car_ab[3], saved(five).Preload_AB[3]) == pytest.approx((0, 90.5), abs=0.05)
    with openmatrix.open_file(five / "matrices/base_car.omx") as skims:
        assert skims["extra_final"][0, 1] == 0.5
    sql(five, "UPDATE links SET extra = 'free' WHERE link_id = 2")
    assert "text such as 'free' on 1 link (link_id 2)" in cli("run", five, "--overwrite", status=2)


def test_the_pair_counts_where_it_is_filled_and_the_plain_field_elsewhere(five):
    add_field(five, "capacity", "2000")
    sql(five, "UPDATE links SET capacity_ab = NULL WHERE link_id = 2")
    output, table = cli("run", five), saved(five)
    assert list((table.car_ab / table.VOC_AB)[[1, 2]]) == pytest.approx([154, 2000])
    assert "which differs on 4 links" in output
    assert "are empty: 1 link (link_id 2)" in output


@pytest.mark.parametrize("name", ["toll", "toll_ab"])
def test_half_a_pair_serves_its_own_direction(five, name):
    add_field(five, "toll_ab", "100 * (link_id IN (2, 4))")
    sql(
        five,
        "UPDATE links SET direction = -1, capacity_ba = capacity_ab, geometry = ST_Reverse(geometry) WHERE link_id = 2",
    )
    with editing(five) as (_, car):
        car["fixed_cost"] = name
    assert "no 'toll_ba' for fixed cost on 1 link (link_id 2)" in cli("run", five)
    assert saved(five).car_ba[2] > 99.9


@pytest.fixture
def read(tmp_path):
    def cores(values, lookup=None, **lookups):
        with h5py.File(tmp_path / "m.omx", "w") as file:
            file["data/trips"] = values
            for name, zones in lookups.items():
                file[f"lookup/{name}"] = zones
        return read_cores(tmp_path / "m.omx", ["Trips"], ZONES, lookup)[:, :, 0]

    return cores


def test_lookups_of_any_kind(read):
    names, moved = np.array([name.encode() for name in ("Zürich", "東京", "x")]), TRIPS[np.ix_([2, 0, 1], [2, 0, 1])]
    assert np.array_equal(read(TRIPS), TRIPS)
    assert np.array_equal(read(TRIPS, name=names), TRIPS)
    for zones in ([3, 1, 2], [[3.0], [1.0], [2.0]], np.array([b"3", b"1", b"2"])):
        assert np.array_equal(read(moved, a=names, taz=zones, district=[7, 7, 8]), TRIPS)
    assert np.array_equal(read(moved, "TAZ", position=[1, 2, 3], taz=[3, 1, 2]), TRIPS)


@pytest.mark.parametrize(
    ("values", "lookups", "message"),
    [
        (TRIPS, {"position": [1, 2, 3], "taz": [3, 1, 2]}, "'position' and 'taz'.*matrix_lookup"),
        (TRIPS, {"a": [7, 8, 9], "taz": [1, 2, 907]}, r"'taz': 1 zone only in the matrix \(907\)"),
        (np.ones((4, 4)), {"taz": [1, 2, 3]}, "4 by 4, for 3 zones"),
        (np.ones((3, 2)), {"taz": [1, 2, 3]}, "3 by 2"),
        (np.ones((4, 4)), {}, "no lookup"),
        (TRIPS, {"taz": [3, np.nan, 1]}, "'taz'.*no whole numbers"),
    ],
)
def test_nothing_is_cropped_or_guessed(read, values, lookups, message):
    with pytest.raises(InputError, match=message):
        read(values, **lookups)


@pytest.mark.parametrize("path", ["forecasts/demand.omx", "D:\\old\\matrices\\demand.omx"])
def test_a_missing_path_is_never_another_file(five, path):
    with editing(five) as (_, car):
        car.update(matrix_name=None, matrix_path=path)
    assert "If you mean the project's own, write 'matrices/demand.omx'" in cli("run", five, status=2)


def test_nan_on_the_diagonal_is_no_trip():
    assignment = solved(small(DIAMOND, {(1, 2): 10, (1, 1): np.nan}))
    assert assignment.info()["Classes"]["car"]["matrix_totals"] == {"car": 10}


def test_one_file_serves_schemes_that_delete_add_and_redraw_its_links(five):
    aeq_cmm.run(five, name="first")
    add_scenario(five, "cut", "DELETE FROM links WHERE link_id = 5")
    redraw = "direction = -1, capacity_ba = capacity_ab, geometry = ST_Reverse(geometry)"
    add_scenario(five, "redrawn", f"UPDATE links SET {redraw} WHERE link_id = 5")
    add_scenario(five, "renumbered", "UPDATE links SET link_id = 50 WHERE link_id = 5")
    with editing(five) as (config, _):
        config["routes"]["supplied"] = "routes/first.parquet"
        config["select_links"] = {"selection": {"cross": [[5, 1]], "new": [[50, 0]]}}
    comparisons = aeq_cmm.run_scenarios(five, ["root", "cut", "redrawn", "renumbered"])
    crossing = [one.b.select_links()["car_cross_car"].flow.max() for one in comparisons]
    assert crossing == pytest.approx([0, 56.889, 56.889], abs=1e-3)
    with editing(five) as (config, _):
        config["select_links"]["selection"]["new"] = [[51, 0]]
    assert "lacks: [51, 0]" in cli("run", five, "--overwrite", status=2)


def test_an_excluded_link_is_followed_when_ids_are_swapped(five):
    swaps = [f"UPDATE links SET link_id = {new} WHERE link_id = {old}" for old, new in ((3, 9), (5, 3), (9, 5))]
    add_scenario(five, "swapped", *swaps)
    with editing(five) as (_, car):
        car["excluded_links"] = [3]
    assert aeq_cmm.run(five, scenario="swapped").results().car_ab[[1, 5]].tolist() == [100, 0]


MEASURE = """
import gc, tracemalloc
from support import *
reading = __import__(f"aeq_cmm.host.aeq{1 + BESIDE_2}.inputs", fromlist=[""])
from aeq_cmm.assignment import solve
solved(city()).get_skim_results()
if sys.argv[1] == "dense":
    assignment = small([(n, n % 2500 + 1, 1) for n in range(1, 2501)], {(1, 2): 1}, zones=range(1, 2501), threads=1)
else:
    assignment = city(0, side=22, zones=250, rgap=1e-3, scale=1 / 5000, threads=1)
    assignment.set_routes(k=10)
if sys.argv[2:]:
    import resource, psutil
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 20_000_000,) * 2)
estimates = []
reading.check_memory = solve.check_memory = estimates.append
gc.collect()
tracemalloc.start()
assignment.execute()
print(sum(estimates) / tracemalloc.get_traced_memory()[1])
"""


@pytest.mark.parametrize("kind", ["dense", "routes"])
def test_the_memory_estimate_is_near_the_real_peak(kind):
    """The peak is that of the bytes that one thread allocates.

    Resident memory would vary with how threads overlap, with what the allocator has kept, and with huge pages.
    """
    assert 0.9 < float(python("-c", MEASURE, kind, cwd=ROOT / "tests").split()[0]) < 1.5


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on the address space")
def test_running_out_under_a_cap_gives_our_message():
    assert "This run ran out of memory" in python("-c", MEASURE, "dense", "capped", cwd=ROOT / "tests", status=1)
