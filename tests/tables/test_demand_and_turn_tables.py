"""Tables of demand and turns, as people save them."""

import re
import zipfile

import numpy as np
import openmatrix
import openpyxl
import pandas as pd
import pytest
import xlwt
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from aeq_cmm import InputError
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.tables.cores import Core
from aeq_cmm.tables.demand import chosen_core, demand_cores, read_demand
from aeq_cmm.tables.reader import read_table
from aeq_cmm.tables.turns import read_turns

from support import cli, saved

pytestmark = pytest.mark.hostless

ZONES = np.array([30, 1, 2])
TRIPS = np.array([[0, 1200, 0], [0, 0, 1.5], [2.125, 0, 0]])
LIST = "origin,destination,trips\n1,2,1.5\n2,30,2.125\n30,1,1200\n"
SQUARE = ",1,2,30\n1,0,1.5,0\n2,0,0,2.125\n30,1200,0,0\n"
ROWS = [["Origin", "Destination", "Trips"], [1, 2, 1.5], [2, 30, 2.125], [30, 1, 1200]]


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "données.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(**named):
        book = openpyxl.Workbook()
        for name, rows in named.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def demand(source, cores=None):
    return read_demand(source, cores, ZONES)[:, :, 0]


def as_list(source):
    (core,) = demand_cores(source)
    return core.read()


@pytest.mark.parametrize("clean", [LIST, SQUARE], ids=["list", "square"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Année 2030\n" + text).encode("cp1252"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: re.sub("^ ", "zone ", text.replace(",", "   ")),
        lambda text: "sep=|\n" + text.replace(",", "|"),
        lambda text: text.upper().replace(",", " , "),
        lambda text: text.replace("\n", ",,\n\n,,,\n"),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace("1200", "1,200"),
        lambda text: "Trips from origin to destination\nYear,2030\n\n" + text,
        lambda text: text.replace("30,", "30.0,"),
        lambda text: text + "Grand Total,,1203.625\n",
    ],
)
def test_ways_of_saving_give_the_clean_result(file, clean, change):
    assert_array_equal(demand(file(change(clean))), TRIPS)


@pytest.mark.parametrize(
    "text",
    [
        LIST + "Total,,1203.625\n",
        LIST + ",,1203.6\n",
        "O\\D,1,2,30,Sum\n1,,1.5,,1.5\n2,,,2.125,2.125\n30,1200,,,1200\nSum,1200,1.5,2.125,1203.625\n",
        ",1,2,30\n1,,1.5,,1.5\n2,,,2.125,2.125\n30,1200,,,1200\n,1200,1.5,2.125,1203.625\n",
    ],
)
def test_totals_are_left_out_and_reported(file, caplog, text):
    assert_array_equal(demand(file(text)), TRIPS)
    assert "totals" in caplog.text


def test_a_row_of_data_named_total_stays(file):
    table = read_table(file("name,link,count\nNorth,1,5\nTotal garage,2,5\n"), {"link": (), "count": ()}, "count")
    assert table.text("name").tolist() == ["North", "Total garage"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("origin,destination,trips\n", "no rows of trips"),
        (LIST.partition("\n")[2], "has no header"),
        (LIST.replace("origin", "start"), "no column 'origin'.*headings are: start"),
        ("1,30,4\n" + LIST, "numbers in row 1, above its header"),
        (LIST.replace("1.5", "1,5"), "more cells than headings in row 2"),
        (LIST.replace("1.5", "1,5").replace("trips", "trips,"), "more cells than headings in row 2"),
        (LIST.replace("1.5", '"1.5'), "line 2, opens a quote"),
        (LIST.replace("2.125", "many"), r"row 3 \('many'\)"),
        (LIST.replace("2.125", "-2"), r"negative .* row 3 \('-2'\)"),
        (LIST + ",,7\n", "lacks an origin or a destination in row 5"),
        (LIST + "2.5,1,7\n", r"'origin': row 5 \('2.5'\)"),
        (LIST + "1.23457E+11,1,7\n", "written in full"),
        (LIST + "9,1,7\n2,9,3\n8,8,1\n", r"11 trips .* 2 zones .*: 9 \(10 trips\), 8 \(1 trips\)"),
        ("from\tto\ttrips\n1\t2\t1,500\n", "decimals or thousands"),
        ("from,to,car,truck\n1,2,3,4\n", "could be the trips: car, truck"),
        ("from,o,to,trips\n1,1,2,3\n", "could be 'origin': 'from', 'o'"),
        (SQUARE + ",5,5,5\n", "no origin zone in row 5"),
        (SQUARE.replace("2.125", "x"), r"row 3 \('x'\)"),
    ],
)
def test_faulty_demand_is_refused_with_its_cause(file, text, message):
    with pytest.raises(InputError, match=message):
        demand(file(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;b\n1,500;2\n", 1.5),
        ('a,b\n"1,500",2\n', 1500),
        ("a\tb\n1,500\t2,5\n", 1.5),
        ("a;b\n1,500;2.5\n", 1500),
        ("a;b\n1.500;2.5\n", 1.5),
        ("a;b\n1,500;2.5\n0,5;1\n", 1.5),
    ],
)
def test_what_settles_a_decimal_comma(file, text, expected):
    assert read_table(file(text), {"a": (), "b": ()}, "count").numbers("a")[0] == expected


def test_a_table_has_the_users_rows_and_exact_ids(file):
    text = 'Title\n\nLink ID,Street Name\n9007199254740993,"High St, north"\n\n12.0,\n'
    table = read_table(file(text), {"link": ("link_id",)}, "count")
    assert (table.subject, table.frame.index.tolist()) == ("The count file données.csv", [4, 6])
    assert table.ids("link").tolist() == [2**53 + 1, 12]
    assert table.text("street_name").tolist() == ["High St, north", ""]


def test_thousands_points_in_ids(file):
    demand = as_list(file("from;to;trips\n1.200;2.000;0,5\n"))
    assert demand.to_numpy().tolist() == [["1200", "2000", 0.5]]


def test_repeated_pairs_add_up_in_each_core(file, caplog):
    path = file("o_zone_id,d_zone_id,Car,Heavy Truck\n1,2,3,1\n1,2,4,0.5\n")
    values = read_demand(path, ["heavy truck", "CAR"], ZONES)
    assert (values[1, 2].tolist(), values.sum()) == ([1.5, 7], 8.5)
    assert "repeats 1 OD pair (1 to 2)" in caplog.text
    with pytest.raises(InputError, match="Did you mean 'car'"):
        demand(path, ["cars"])


def test_each_column_of_a_list_is_a_core(file):
    cores = demand_cores(file("id,from,to,name,Car,Heavy Truck,km\n1,1,2,Mill,3,0.5,9\n"))
    found = {core.name: core.read().to_numpy().tolist() for core in cores if core.holds_trips}
    assert found == {"car": [["1", "2", 3]], "heavy_truck": [["1", "2", 0.5]]}
    assert chosen_core(cores, "KM", "It").read().trips.tolist() == [9]


def test_a_core_is_chosen_by_any_of_its_names_and_a_skim_only_by_name():
    cars, skim = Core("mf1", None, ("am", "Cars")), Core("mf2", None, ("am", "mf1"), holds_trips=False)
    chosen = [chosen_core([cars, skim], name, "It") for name in (None, "trips", "cars", "MF1", "mf2")]
    assert chosen == [cars, cars, cars, cars, skim]
    with pytest.raises(InputError, match="several matrices called 'am': mf1, mf2"):
        chosen_core([cars, skim], "am", "It")
    with pytest.raises(InputError, match="no column or matrix of trips, only: mf2"):
        chosen_core([skim], None, "It")


def test_data_frames():
    listed, square = pd.DataFrame(ROWS[1:], columns=ROWS[0]), pd.DataFrame(TRIPS, ZONES, ZONES)
    for frame in (listed, listed.set_index(ROWS[0][:2]), square, square.reset_index()):
        assert_array_equal(demand(frame), TRIPS)


@pytest.mark.parametrize("text", ["orig_taz,dest_taz,total\nA,B,2\nB,7.0,3\n", ",A,B,7\nA,,2,\nB,,,3\n"])
def test_a_list_keeps_zones_as_text(file, text):
    assert as_list(file(text)).to_numpy().tolist() == [["A", "B", 2], ["B", "7", 3]]


def test_workbooks(workbook):
    square = [[None, "Morning"], [], [None, None, *ZONES], *([None, z, *r] for z, r in zip(ZONES, TRIPS, strict=True))]
    assert_array_equal(demand(workbook(notes=[["From the survey"]], am=[["Morning"], [], *ROWS])), TRIPS)
    assert_array_equal(demand(workbook(notes=[["From the survey"]], am=square)), TRIPS)
    with pytest.raises(InputError, match="several sheets that could be meant: 'am', 'pm'"):
        demand(workbook(am=ROWS, pm=ROWS))
    with pytest.raises(InputError, match="several sheets that could be meant: 'am', 'pm'"):
        demand(workbook(am=ROWS, pm=square))
    with pytest.raises(InputError, match=r"row 7 \('True'\)"):
        demand(workbook(am=[[], [], *ROWS, [1, 1, True]]))


@pytest.mark.parametrize("error", ["#DIV/0!", "=1+1"])
def test_a_cell_with_no_value_in_a_workbook_is_no_ban(workbook, error):
    with pytest.raises(InputError, match="C2"):
        read_turns(workbook(turns=[["from_link", "to_link", "penalty"], [1, 2, error]]))


def test_limits(file, workbook, monkeypatch):
    path = workbook(am=ROWS)
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        demand(file(path.read_bytes()[:900]))
    book = openpyxl.load_workbook(path)
    book["am"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        demand(path)
    for module in ("demand", "workbooks"):
        monkeypatch.setattr(f"aeq_cmm.tables.{module}.MAX_BYTES", 100_000)
    with zipfile.ZipFile(workbook(am=ROWS), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 100_000)
    for large in (path, file(LIST + "\n" * 100_000)):
        with pytest.raises(InputError, match=r"limit of 0\.1 MB"):
            demand(large)


@pytest.mark.parametrize(
    "text",
    [
        "From Node;Via Node;To Node;Penalty\n1;2;3;\n4;5;6;0,5\n",
        "A,B,C,set,penalty\n1,2,3,1,inf\n4,5,6,1,.5\n",
        "; bans\n 1 2\t3 1 -1 ; no left turn\n4, 5, 6, 1, 0.5\n",
        "1,2,3,1,-1\n4 5 6 2 0,5\n",
        "1;2;3;1;-1\n4;5;6;1;0,5\n",
        "Turns of 2030\n\n1 2 3 1 -1\n4 5 6 1 0.5\n",
    ],
)
def test_turns(file, text):
    turns = read_turns(file(text)).dropna(axis=1)
    assert list(turns) == ["from_node", "via_node", "to_node", "penalty", "modes"]
    assert turns.to_numpy().tolist() == [[1, 2, 3, np.inf, ""], [4, 5, 6, 0.5, ""]]


def test_turns_by_link_and_none(file):
    turns = read_turns(pd.DataFrame({"from_link": [-1], "to_link": [2.0], "modes": ["ct"]}, [70]))
    assert turns.dropna(axis=1).to_dict("index") == {
        1: {"from_link": -1, "to_link": 2, "penalty": np.inf, "modes": "ct"}
    }
    assert turns.attrs["subject"] == "The turn table"
    assert read_turns(file("from_node,via_node,to_node,penalty\n")).empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from_link,to_link,penalty\n1,2,-2\n", "negative penalty in row 2"),
        ("from_node,to_node\n1,2\n", "needs the columns"),
        ("1 2 3 1 -1\n1 2 4 5\n", "five values.*row 2"),
        ("1 2 3 1 -1\n1 2 4 1 5\n1 2 3 2 5\n", "different Cube sets: rows 1, 3"),
    ],
)
def test_faulty_turns(file, text, message):
    with pytest.raises(InputError, match=message):
        read_turns(file(text))


def test_a_run_from_a_table_equals_one_from_the_matrix(sioux):
    zones = np.arange(1, 25)
    config = yaml.safe_load((sioux / "aeq_cmm.yml").read_text(encoding="utf-8"))
    (car,) = config["traffic_classes"][0].values()
    trips = read_cores(sioux / "matrices" / "demand.omx", ["matrix"], zones)[:, :, 0]
    pd.DataFrame(trips, zones, zones).iloc[::-1].to_excel(sioux / "demand.xlsx")
    cli("run", sioux)
    del car["matrix_name"], car["matrix_core"]
    car["matrix_path"], config["assignment"]["result_name"] = "demand.xlsx", "table"
    (sioux / "aeq_cmm.yml").write_text(yaml.safe_dump(config), encoding="utf-8")
    cli("run", sioux)
    assert_allclose(saved(sioux, "table").PCE_tot, saved(sioux).PCE_tot, rtol=1e-12)


@pytest.mark.parametrize("word", ["NaN", "NULL", "n/a", "#REF!", "#N/A"])
def test_a_word_or_an_error_is_never_a_ban(tmp_path, word):
    (tmp_path / "turns.csv").write_text(f"from_node,via_node,to_node,penalty\n1,2,3,0.5\n3,2,1,{word}\n")
    with pytest.raises(InputError, match=rf"row 3 \('{word}'\)"):
        read_turns(tmp_path / "turns.csv")


def test_an_error_in_the_older_workbook_format_is_no_ban(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("turns")
    for row, cells in enumerate([("from_node", "via_node", "to_node", "penalty"), (1, 2, 3), (3, 2, 1, 0.5)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "sound.xls")
    assert read_turns(tmp_path / "sound.xls").penalty.tolist() == [np.inf, 0.5]
    sheet.row(1).set_cell_error(3, "#REF!")
    book.save(tmp_path / "faulty.xls")
    with pytest.raises(InputError, match="no value, in D2"):
        read_turns(tmp_path / "faulty.xls")


@pytest.mark.parametrize(
    ("text", "penalty"),
    [
        ("# from_node,via_node,to_node,penalty,id\n1,2,3,-1,7\n", np.inf),
        ("# from_node via_node to_node penalty id\n1 2 3 -1 7\n", np.inf),
        ("; A B C set penalty\n1 2 3 1 7\n", 7),
    ],
)
def test_a_header_behind_a_comment_mark_is_obeyed(tmp_path, text, penalty):
    (tmp_path / "turns.txt").write_text(text)
    assert read_turns(tmp_path / "turns.txt").penalty.tolist() == [penalty]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zone  1   2   3\n1       100 200\n2   300     400\n3   500 600\n", "lacks cells in row 2, 3, 4"),
        ("origin;destination;cars;vans\n1;2;1 200;3\n2;3;2 500;4\n", "could be the trips: cars, vans"),
    ],
)
def test_a_layout_with_two_readings_is_refused(tmp_path, text, message):
    (tmp_path / "od.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_demand(tmp_path / "od.csv", None, np.array([1, 2, 3]))


def test_a_point_that_could_mark_thousands_is_named(tmp_path, caplog):
    (tmp_path / "od.txt").write_text("origin\tdestination\ttrips\n1\t2\t1.200\n2\t1\t850\n")
    assert read_demand(tmp_path / "od.txt", None, np.array([1, 2])).sum() == 851.2
    assert "'1.200' in 'trips', which is read as 1.2" in caplog.text


def test_the_cells_that_an_omx_core_marks_as_missing_have_no_trips(tmp_path, caplog):
    with openmatrix.open_file(tmp_path / "od.omx", "w") as file:
        file["trips"] = np.array([[0, 100], [99999.9, 0]], np.float32)
        file["trips"].attrs["NA"] = 99999.9
    assert read_cores(tmp_path / "od.omx", ["trips"], np.array([1, 2])).sum() == 100
    assert "marks 1 cell as missing" in caplog.text
