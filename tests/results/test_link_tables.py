"""Which columns of a stored table are a result's vehicles, when the table or its record has been changed."""

import sqlite3
from contextlib import closing

import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import aeq_cmm

from support import editing, saved, sql

ADDED = ["Speed_ab REAL DEFAULT 50", "Speed_ba REAL DEFAULT 50", "count_ab REAL DEFAULT 7"]
ADDED += [f"note_{way} TEXT DEFAULT 'seen'" for way in ("ab", "ba")]


def alter(folder, table, *changes):
    with closing(sqlite3.connect(folder / "results_database.sqlite")) as database, database:
        for change in changes:
            database.execute(f"ALTER TABLE {table} {change}")


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
@pytest.mark.parametrize("has_record", [True, False])
def test_columns_that_a_user_adds_are_not_vehicles(five, algorithm, has_record):
    with editing(five) as (config, car):
        config["assignment"] |= {"algorithm": algorithm, "rgap": 1e-3}
        config["traffic_classes"].append({"van": car | {"pce": 2}})
        config["select_links"] = {"selection": {"cross": [[5, 1]]}}
    aeq_cmm.run(five)
    if not has_record:
        sql(five, "UPDATE results SET procedure_report = '{}'")
    before, table = aeq_cmm.load_result(five, "base"), saved(five)
    for name in ("base", "base_select_link"):
        alter(five, name, *(f"ADD COLUMN {column}" for column in ADDED))
    after = aeq_cmm.load_result(five, "base")
    assert_array_equal(after.links.flow, (table.car_ab + table.van_ab)[after.links.link_id])
    assert after.links.flow[after.links.a_node == 1].sum() == pytest.approx(200)
    assert_frame_equal(after.links, before.links)
    assert after.figures == before.figures
    assert list(after.select_links()) == ["car_cross_car", "van_cross_van"]


def test_a_result_that_has_lost_a_column_of_vehicles_is_refused(five):
    aeq_cmm.run(five)
    alter(five, "base", "RENAME COLUMN car_ab TO cars")
    with pytest.raises(aeq_cmm.InputError, match="'base' lacks the column 'car_ab' or 'car_ba'"):
        aeq_cmm.load_result(five, "base")
