"""Matrices in EMME's batch files."""

import random

import pytest

from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.emme_matrices import emme_cores, is_emme_matrix, refuse_emme_binary
from aeq_cmm.tables.text import read_text

SUBJECT = "The demand file d.311"


def trips_of(core):
    return {(row.origin, row.destination): row.trips for row in core.read().itertuples() if row.trips}


def lone(rows, head="a matrix=mf1 cars 0"):
    (core,) = emme_cores(f"t matrices\n{head}\n{rows}\n", SUBJECT)
    return core


@pytest.mark.parametrize(
    "rows",
    [
        "1 2:10 3:.5",
        " 1  2: 10  3 : 0.5",
        "1,2:10,3:5e-1",
        "1 2 10\n1\t3\t0.5",
        "1 2:10 / peak\nc note\n/ note\n001 3:.5",
        "all all:0\n1 2:10 3:.5",
    ],
)
def test_row_forms(rows):
    assert trips_of(lone(rows)) == {("1", "2"): 10, ("1", "3"): 0.5}


@pytest.mark.parametrize(
    ("head", "name", "others", "description"),
    [
        ("a matrix=mf01 cars 0 Morning cars", "cars", ("mf1", "mf01", "trips"), "Morning cars"),
        ("d mf12\na mf12 'am cars' 0.0 'a / b'", "am cars", ("mf12", "trips"), "a / b"),
        ('a matrix=mf3 name="cars" default=0 descr="made up"', "cars", ("mf3", "mf03", "trips"), "made up"),
        ('a matrix=mf"cars"', "cars", ("trips",), ""),
        ("a matrix='cars'", "cars", ("trips",), ""),
        ("A MATRIX=MF10 0.0", "mf10", ("trips",), ""),
    ],
)
def test_names(head, name, others, description):
    core = lone("1 2:3", head)
    assert (core.name, core.other_names, core.description) == (name, others, description)


def test_several_matrices_with_changes_and_vectors():
    text = """t matrices init
a ms1 gap 0.01
a mo1 homes 0
 1 all: 40
a mf1 cars 0
 1 2:3
a mf2 gone 0
 1 2:99
a mf3 trucks 0
 2 1:4
d mf2
m mf1
 2 1:7
"""
    found = {core.name: trips_of(core) for core in emme_cores(text, SUBJECT)}
    assert found == {"cars": {("1", "2"): 3, ("2", "1"): 7}, "trucks": {("2", "1"): 4}}


def test_matrices_that_share_a_name_go_by_their_ids():
    cores = emme_cores("t matrices\na mf1 od 0\na mf2 od 0\n", SUBJECT)
    assert [core.name for core in cores] == ["mf1", "mf2"]
    assert cores[0].read().empty


def test_a_default_and_all_are_obeyed_in_order(caplog):
    core = lone("1 2:9\nall 2:5\n2 all:0\n2 1:3", "a mf1 cars 1.5")
    assert trips_of(core) == {("1", "1"): 1.5, ("1", "2"): 5, ("2", "1"): 3}
    assert "default value 1.5, which is applied to the 2 zones" in caplog.text


def test_a_repeated_pair_is_replaced_or_added(caplog):
    assert trips_of(lone("1 2:3\n1 2:4", "a mf1 cars default=incr")) == {("1", "2"): 7}
    assert not caplog.text
    assert trips_of(lone("1 2:3\n1 2:4")) == {("1", "2"): 4}
    assert "The last value holds" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a mf1 cars 0\n1 2:3\n\n1 3:2,5", "line 5: '1 3:2,5' is no row"),
        ("a mf1 cars 0\n1 2:3,5 3:4,5", "line 3"),
        ("a mf1 cars 0\nga1 ga2:5", "Zone groups"),
        ("a mf1 cars 0\n1 2:*****", "line 3"),
        ("a mf1 cars 0\n1 2:-3", "line 3: the trips are negative"),
        ("a mf1 cars -1\n1 2:3", "default value -1"),
        ("a mf1 cars 2", "default value 2, and names 0 zones"),
        ("a mf1 cars 0\nall all:2", "names 0 zones"),
        ("a mf1 am cars", "line 2: the default value 'cars'"),
        ("1 2:3", "line 2: this belongs to no matrix"),
        ("a mf1 cars 0\na mf01 vans 0", "line 3: the matrix mf01 is added a second time"),
        ("a mo1 homes 0\n1 all:3", "only scalars or vectors"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        emme_cores(f"t matrices\n{text}\n", SUBJECT)[0].read()


def test_other_texts_are_not_taken_for_matrices():
    assert is_emme_matrix("c made today\n t matrices init\n")
    assert not is_emme_matrix("t nodes\n")
    assert not is_emme_matrix("origin,destination,t matrices\n")


def test_binary_matrices_are_named(tmp_path):
    for name, data in (("mf1.emx", bytes(16)), ("cars.mtx", (0xC4D4F1B2).to_bytes(4, "little") + bytes(16))):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(InputError, match="export it to OMX"):
            refuse_emme_binary(tmp_path / name)
    (tmp_path / "text.mtx").write_text("$O\n")
    refuse_emme_binary(tmp_path / "text.mtx")


@pytest.mark.parametrize("seed", range(12))
def test_random_matrices_come_back_as_drawn(seed, tmp_path):
    draw = random.Random(seed)
    zones = [str(zone) for zone in draw.sample(range(1, 999_999), 6)]
    drawn, lines = {}, ["c Määrä", "t matrices"]
    for number in range(1, draw.randint(2, 4)):
        trips = drawn[f"mätrix{number}"] = {}
        lines.append(draw.choice(["a matrix=mf{0:02} mätrix{0} 0 'x y'", "a mf{0} name='mätrix{0}'"]).format(number))
        colon, gap = draw.choice([":", ": ", " "]), draw.choice([" ", "\t", ",", "   "])
        for origin in zones:
            row = {destination: draw.randint(1, 99_999) / 100 for destination in draw.sample(zones, draw.randint(1, 5))}
            trips |= {(origin, destination): value for destination, value in row.items()}
            lines.append(gap.join([f" {origin}", *(f"{zone}{colon}{value}" for zone, value in row.items())]))
    path = tmp_path / "d.311"
    path.write_bytes(
        draw.choice(["\n", "\r\n", "\r"]).join(lines).encode(draw.choice(["utf-8-sig", "utf-16", "cp1252"]))
    )
    text = read_text(path)
    assert is_emme_matrix(text)
    assert {core.name: trips_of(core) for core in emme_cores(text, SUBJECT)} == drawn
