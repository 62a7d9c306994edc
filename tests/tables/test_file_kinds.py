"""Files that are told by their content: Parquet, the matrices of other packages, and code pages."""

import warnings

import numpy as np
import pandas as pd
import pytest

from aeq_cmm import InputError
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.tables import code_pages
from aeq_cmm.tables.demand import read_demand
from aeq_cmm.tables.reader import read_table
from aeq_cmm.tables.text import read_text
from aeq_cmm.tables.turns import read_turns

pytestmark = pytest.mark.hostless

ZONES = np.array([1, 2])
TRIPS = [[0, 75.125], [50.5, 0]]
LIST = pd.DataFrame({"origin": [1, 2], "destination": [2, 1], "trips": [75.125, 50.5]})
HEAD = "* From to\n7.00 8.00\n* Factor\n1.00\n"


def trips(path):
    return read_cores(path, ["trips"], ZONES)[:, :, 0].tolist()


@pytest.mark.parametrize("name", ["od.mtx", "od.csv", "od.mat"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        f"$O;D3\n{HEAD}1 2 75.125\n2 1 50.500\n",
        f"$V;D3\n{HEAD}2\n1 2\n0 75.125\n50.5 0\n",
        "t matrices\na matrix=mf1 am 0 'morning'\n 1 2: 75.125\n 2 1: 50.5\n",
        "$VISION\n$ODPAIR:FROMZONENO;TOZONENO;MATVALUE(1)\n1;2;75.125\n2;1;50.500\n",
    ],
)
def test_text_matrices_are_told_by_their_content(tmp_path, name, encoding, text):
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    assert trips(tmp_path / name) == TRIPS


def test_a_pair_that_a_text_matrix_repeats_is_reported(tmp_path, caplog):
    (tmp_path / "od.fma").write_text(f"$O;D3\n{HEAD}1 2 75\n2 1 50.5\n1 2 0.125\n")
    assert trips(tmp_path / "od.fma") == TRIPS
    assert "repeats 1 OD pair" in caplog.text


@pytest.mark.parametrize(
    ("name", "start", "package"),
    [
        ("od.MAT", b"", "Cube"),
        ("od.mat", b"MATLAB 5.0", "MATLAB"),
        ("od.mtx", b"", "TransCAD"),
        ("od.mtx", b"\x03\0$BI", "Visum"),
        ("mf1.emx", b"", "EMME"),
        ("od.ufm", b"", "SATURN"),
    ],
)
def test_a_closed_format_is_named(tmp_path, name, start, package):
    (tmp_path / name).write_bytes(start + np.arange(9.0).tobytes())
    with pytest.raises(InputError, match=package):
        trips(tmp_path / name)


@pytest.mark.parametrize(
    "frame",
    [
        LIST,
        LIST.set_index(["origin", "destination"]),
        LIST.astype({"origin": "category", "destination": str}).assign(ways=[[1, 2], None]),
        pd.DataFrame(TRIPS, ZONES, ["1", "2"]),
        pd.DataFrame(TRIPS, ["1", "2"], pd.Index(ZONES, name="destination")).T,
    ],
)
def test_demand_in_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "od.dat")
    assert trips(tmp_path / "od.dat") == TRIPS


def test_any_table_in_parquet(tmp_path):
    columns = {"from_link": pd.array([2**53 + 1], "Int64"), "to_link": [2], "ways": [[1, 2]], "osmid": [7]}
    pd.DataFrame(columns).set_index("osmid").to_parquet(path := tmp_path / "turns.parquet")
    assert read_turns(path).from_link.tolist() == [2**53 + 1]
    table = read_table(path, {}, "link")
    assert (table.text("ways").tolist(), table.ids("osmid").tolist()) == (["[1, 2]"], [7])
    LIST.iloc[:0].to_parquet(path)
    with pytest.raises(InputError, match="no rows of trips"):
        trips(path)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_a_damaged_file_gives_no_librarys_error_or_warning(tmp_path, suffix):
    path = tmp_path / f"od.{suffix}"
    LIST.to_parquet(path) if suffix == "parquet" else LIST.to_excel(path, index=False)
    sound = np.frombuffer(path.read_bytes(), np.uint8)
    random = np.random.default_rng(1)
    refused = 0
    for _ in range(150):
        damaged = sound.copy()
        damaged[random.integers(len(sound), size=2)] = random.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        with warnings.catch_warnings(action="error"):
            try:
                read_demand(path, None, ZONES)
            except InputError:
                refused += 1
    assert refused


@pytest.mark.parametrize(
    ("page", "name", "words"),
    [
        *(
            ("cp1252", "Windows-1252", words)
            for words in (
                *("Année", "Straße Köln", "Hämeentie Töölö", "São João, Peña", "Århus Søndergade Næstved", "Crème"),
                *("m³ £m °C ½ km² – “x”", "Genève Zürich", "Þingvellir", "Forlì", "Nº 5", "Tromsø"),
            )
        ),
        ("cp1250", "Windows-1250", "Ciężarowe, Główna"),
        ("cp1250", "Windows-1250", "Łódź"),
        ("cp1250", "Windows-1250", "Náměstí Třebíč Dvořákova"),
        ("cp1251", "Windows-1251", "Улица Ленина"),
        ("cp1251", "Windows-1251", "Київ, проспект Перемоги"),
        ("cp1254", "Windows-1254", "Bağdat Caddesi Şişli Kadıköy Üsküdar Çağlayan"),
        ("cp1257", "Windows-1257", "Brīvības Rīga Ķekava Šķirotava"),
        ("cp932", "Shift JIS", "東京都 新宿通り 国道"),
        ("gbk", "GBK", "北京市 长安街 中山路 人民大道"),
    ],
)
def test_a_code_page_is_judged_by_the_words(tmp_path, monkeypatch, caplog, page, name, words):
    monkeypatch.setattr(code_pages, "_usual_page", lambda: "cp1252")
    text = "no;name\n" + "1;Main\n" * 1000 + f"2;{words}\n"
    (tmp_path / "links.csv").write_bytes(text.encode(page))
    assert read_text(tmp_path / "links.csv") == text
    (warning,) = caplog.messages
    assert f"read as {name}." in warning
