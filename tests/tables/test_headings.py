"""The headings of other packages, and the labels that say which way round a table is."""

import numpy as np
import pandas as pd
import pytest

from aeq_cmm import InputError
from aeq_cmm.tables.demand import read_demand
from aeq_cmm.tables.reader import read_table
from aeq_cmm.tables.turns import read_turns

pytestmark = pytest.mark.hostless

ZONES = np.array([1, 2])
TRIPS = [[0, 900], [100, 0]]
VISION = (
    "$VISION\n* An office\n* 01.02.30\n$VERSION:VERSNR;FILETYPE;LANGUAGE;UNIT\n10.000;Att;ENG;KM\n\n* Table: OD pairs\n"
)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def trips(source, core=None):
    return read_demand(source, core and [core], ZONES)[:, :, 0].tolist()


@pytest.mark.parametrize("columns", [{}, dict.fromkeys("abnxy", ())])
@pytest.mark.parametrize(
    "text",
    [
        "NO,FROMNODENO,TONODENO,ORIENTATION\n1,1,3,E\n2,3,2,N\n",
        "TAIL,HEAD,KM,CLASS,URBAN\n1,3,1,M,\n3,2,1,A,Y\n",
        "FNODE;TNODE;LENGTH;NAME;CLASS;LIT;URBAN\n1;3;1;Mill Road;B;Y;N\n3;2;1;High Street;A;Y;Y\n",
        "a,b,2020,2025,2030\n1,2,3,4,5\n2,1,3,4,5\n",
    ],
)
def test_a_row_of_data_is_never_the_header(file, columns, text):
    assert read_table(file(text), columns, "link").frame.index.tolist() == [2, 3]


@pytest.mark.parametrize("separator", [";", "\t", ","])
@pytest.mark.parametrize(
    "top",
    [
        "Row ID;Col ID;AM",
        "Row ID's;Col ID's;AM",
        "RCIndex;RCIndex:1;AM",
        "Rows;Columns;AM",
        "FROMNO;TONO;MATVALUE(1)",
        "VONBEZNR;NACHBEZNR;MATWERT(1)",
        "$ODPAIR:FROMZONENO;TOZONENO;MATVALUE(1)",
        VISION + "$ODPAIR:FROMZONENO;TOZONENO;MATVALUE(1)",
    ],
)
def test_the_trip_lists_of_other_packages(file, caplog, top, separator):
    assert trips(file(f"{top}\n1;2;900\n2;1;100\n".replace(";", separator))) == TRIPS
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_plain_heading_comes_before_a_packages(file):
    assert trips(file("row id,from,to,MATVALUE(1),MATVALUE(2)\n7,1,2,5,900\n8,2,1,5,100\n"), "MATVALUE(2)") == TRIPS


@pytest.mark.parametrize("header", ["FROMNODENO,VIANODENO,TONODENO", "VONKNOTNR,UEBERKNOTNR,NACHKNOTNR", "i,j,k"])
def test_the_turns_of_other_packages(file, header):
    turns = read_turns(file(f"{header},penalty\n1,2,3,4\n"))
    assert turns[["from_node", "via_node", "to_node", "penalty"]].to_numpy().tolist() == [[1, 2, 3, 4]]


def test_visums_list_of_all_turns_is_no_list_of_bans(file):
    with pytest.raises(InputError, match="Visum's list of turns"):
        read_turns(file("$TURN:FROMNODENO;VIANODENO;TONODENO;TSYSSET\n1;2;3;C\n"))


@pytest.mark.parametrize(
    "top",
    [
        *(f"{corner},1,2" for corner in ("d_zone_id", "dest", "To", "TOZONENO", "to\\from", "From →", "to ↓ from →")),
        ",Origin\n,1,2",
        "origin,1,2\ndestination",
    ],
)
def test_rows_that_are_labelled_as_destinations(file, top):
    assert trips(file(f"{top}\n1,0,100\n2,900,0\n")) == TRIPS


@pytest.mark.parametrize(
    "top",
    [
        *(f"{corner},1,2" for corner in ("o_zone_id", "origin/destination", "from\\to", "O-D", "To →", "from -> to")),
        ",Destination\nOrigin,1,2",
        "destination,1,2\norigin",
    ],
)
def test_rows_that_are_labelled_as_origins(file, caplog, top):
    assert trips(file(f"{top}\n1,0,900\n2,100,0\n")) == TRIPS
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_labels_that_are_doubtful_or_disagree(file, caplog):
    assert trips(file("To/From,1,2\n1,0,900\n2,100,0\n")) == TRIPS
    assert "could mean either way round" in caplog.text
    with pytest.raises(InputError, match="the same end"):
        trips(file(",Destination\nDestination,1,2\n1,0,900\n2,100,0\n"))


@pytest.mark.parametrize(("index", "columns"), [("o", "d"), ("d", "o")])
def test_a_pivoted_frame_is_read_by_its_names(index, columns):
    listed = pd.DataFrame({"o": [1, 2], "d": [2, 1], "trips": [900, 100]})
    square = listed.pivot_table(index=index, columns=columns, values="trips", fill_value=0)
    assert trips(square) == TRIPS
    assert trips(square.rename_axis(index=None)) == TRIPS
