"""Visum's matrices, in each of their text forms."""

import numpy as np
import pytest

from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.text import read_text
from aeq_cmm.tables.visum_matrices import is_visum_matrix, refuse_binary_matrix, visum_cores

HEAD = "* From To\n7.00 8.00\n* Factor\n1.00\n"
DEMAND = """$VISION
* A comment
$VERSION:VERSNR;FILETYPE;LANGUAGE;UNIT
10.000;Demand;ENG;KM

$MATRIX:NO;CODE;NAME;MATRIXTYPE;OBJECTTYPEREF;DSEGCODE
1;AM;"Cars; morning";Demand;Zone;C
2;TT0;Time;Skim;Zone;C
3;;Trucks;Demand;Zone;
4;;Districts;Demand;MainZone;
5;;Unsaved;Demand;Zone;

$MATRIXSINGLELISTITEM:MATRIXNO;FROMNO;TONO;VALUE
1;10;20;1.500
2;10;20;7.250
3;20;10;4.000
4;1;2;9.000

$DEMANDDESCRIPTION:DSEGCODE;MATRIX
H;Matrix([NO] = 3)
"""


def trips_of(core):
    return {(origin, destination): trips for origin, destination, trips in core.read().itertuples(index=False)}


def lone(text):
    assert is_visum_matrix(text)
    (core,) = visum_cores(text, "The file")
    assert core.name == "trips"
    return trips_of(core)


def written(form, zones, trips, rng):
    lines = [f"${form};D3", *["* Mode", "4"] * ("M" in form), *HEAD.splitlines() * ("N" not in form)]
    cells = [[f"{value:.3f}" for value in row] for row in trips]
    if form[0] == "O":
        lines += [f" {zones[i]}\t{zones[j]}  {cells[i][j]}" for i, j in zip(*np.nonzero(trips), strict=True)]
    elif form[0] == "E":
        for zone, row in zip(zones, cells, strict=True):
            lines.append(f"-{zone} " + " ".join(f"{other} {cell}" for other, cell in zip(zones, row, strict=True)))
    else:
        width = rng.integers(1, 11)
        lines.append(str(len(zones)))
        for row in [zones, *cells]:
            lines += ["* Object", *(" ".join(row[start : start + width]) for start in range(0, len(row), width))]
    return "\n".join([*lines, "$NAMES", *(f'{zone} "Zone é"' for zone in zones)])


@pytest.mark.parametrize("form", ["O", "OR", "ON", "OM", "OMR", "V", "VR", "VM", "VMR", "VN", "E"])
def test_a_random_matrix_comes_back_from_any_form_and_encoding(form, tmp_path):
    for seed in range(4):
        rng = np.random.default_rng([seed, *form.encode()])
        zones = [str(zone) for zone in rng.choice(900, rng.integers(1, 14), replace=False) + 1]
        trips = rng.integers(0, 3_000_000, (len(zones),) * 2) / 1000 * rng.integers(0, 2, (len(zones),) * 2)
        text = written(form, zones, trips, rng).replace(".", rng.choice([".", ","]))
        path = tmp_path / "trips.mtx"
        path.write_bytes(text.replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8-sig", "utf-16"])))
        found = {pair: value for pair, value in lone(read_text(path)).items() if value}
        assert found == {(zones[i], zones[j]): trips[i, j] for i, j in zip(*np.nonzero(trips), strict=True)}


def test_the_factor_multiplies_and_zones_may_be_words(caplog):
    assert lone("$OR;D2\n- -\n2.5\nnorth south 4\n") == {("north", "south"): 10}
    assert "factor 2.5" in caplog.text


def test_a_zone_of_a_square_is_listed_though_it_has_no_trips():
    found = lone(f"$V\n{HEAD}3\n1 2 7\n0 5 0\n0 0 0\n0 0 0\n")
    assert found == {("1", "1"): 0, ("1", "2"): 5, ("2", "2"): 0, ("7", "7"): 0}


def test_a_demand_file_names_its_matrices_and_their_segments():
    cores = visum_cores(DEMAND, "The file")
    assert [(core.name, core.segment, core.holds_trips) for core in cores] == [
        ("1", "C", True),
        ("2", "C", False),
        ("3", "H", True),
        ("4", "", False),
        ("5", "", False),
    ]
    assert cores[0].other_names == ("AM", "Cars; morning")
    assert trips_of(cores[0]) == {("10", "20"): 1.5}
    for core, fault in ((cores[3], "not between zones"), (cores[4], "no values")):
        with pytest.raises(InputError, match=fault):
            core.read()


def test_a_german_demand_file_with_tabs_and_a_matrix_inline():
    text = (
        "$VISION\n$MATRIX:NR\tNAME\tMATRIXTYP\tNSEGCODE\n7\tPkw\tNachfrage\tP\n8\tZeit\tKenngröße\tP\n"
        f"$MATRIX 7\n$O;D3\n{HEAD}1 2 1,500\n$MATRIXEINTRAG:MATRIXNR\tVONNR\tNACHNR\tWERT\n8\t1\t2\t3,250\n"
    )
    cars, skim = visum_cores(text, "The file")
    assert (cars.segment, trips_of(cars)) == ("P", {("1", "2"): 1.5})
    assert (skim.holds_trips, trips_of(skim)) == (False, {("1", "2"): 3.25})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"$O\n{HEAD}1 2\n", "trips in line 6"),
        (f"$O\n{HEAD}1 2 x\n", "row 6"),
        (f"$O\n{HEAD}1 2 -3\n", "negative or no number in line 6"),
        ("$O\n1 2 3\n", "lacks the head"),
        (f"$V\n{HEAD}2\n1 2\n0 1\n1\n", "3 values up to line 9, but its 2 zones need 4"),
        (f"$V\n{HEAD}2\n1 2\n0 1\nnan 0\n", "line 9"),
        (f"$V\n{HEAD}2\n1 1\n0 1\n1 0\n", "zone 1 twice"),
        (f"$V\n{HEAD}", "number of zones"),
        (f"$E\n{HEAD}1 2\n", "needs an origin"),
        (f"$O\n{HEAD}$O\n{HEAD}", "second matrix in line 6"),
        ("$BI", "binary"),
        ("$T;D2", r"format \$T"),
        ("$VISION\n$NODE:NO\n1\n", "no matrix"),
        (DEMAND.replace("1;10;20;1.500", "1;10;20"), "3 cells in line 14"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InputError, match=message):
        lone(text)


def test_a_binary_matrix_is_known_by_its_first_bytes(tmp_path):
    path = tmp_path / "trips.mtx"
    path.write_bytes(b"\x03\x00$BI\x00\x01")
    with pytest.raises(InputError, match=r"save the matrix in the format \$O"):
        refuse_binary_matrix(path, "The file")


def test_a_table_is_no_visum_matrix():
    assert not is_visum_matrix("origin,destination,$ value\n1,2,3\n")
