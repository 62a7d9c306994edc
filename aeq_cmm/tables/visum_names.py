"""Visum's names for tables and attributes: the German ones, and those that a shapefile has cut short."""

import re

from aeq_cmm.tables.sheets import heading

_TABLES = {
    "network": "netz netzparameter netpara",
    "tsys": "vsys",
    "mode": "modus",
    "demandsegment": "nachfragesegment",
    "demanddescription": "nachfragebeschreibung",
    "node": "knoten",
    "mainnode": "oberknoten",
    "zone": "bezirk",
    "linktype": "streckentyp",
    "link": "strecke strecken",
    "linkpoly": "streckenpoly",
    "turn": "abbieger abbiegebeziehung",
    "mainturn": "oberabbieger",
    "connector": "anbindung",
    "tollsystem": "mautsystem",
    "linktimevaryingatt": "befristeteattributestrecke",
    "turntimevaryingatt": "befristeteattributeabbieger",
    "userattdef": "benutzerdefattribut benutzerattdef",
    "matrix": "odmatrix",
    "matrixsinglelistitem": "matrixeinzellistenelement matrixeintrag",
}
_ATTRIBUTES = {
    "no": "nr",
    "type": "typ",
    "typeno": "typnr",
    "unit": "einheit",
    "lefthandtraffic": "linksverkehr",
    "projectiondefinition": "defkoord projektionsdefinition",
    "pcu": "pkwe pkweinheiten",
    "mode": "modus",
    "occupancyrate": "bgrad besetzungsgrad",
    "tsysset": "vsysset",
    "xcoord": "xkoord",
    "ycoord": "ykoord",
    "controltype": "steuertyp steuerungstyp",
    "mainnodeno": "oberknotnr oberknotennr",
    "usemethodimpatnode": "eingestelltemethodewidamknoten verwendemethodewidamknoten",
    "methodimpatnode": "methodewidamknoten",
    "fromnodeno": "vonknotnr vonknot",
    "vianodeno": "ueberknotnr überknotnr ueberknot",
    "tonodeno": "nachknotnr nachknot",
    "fromcordonnodeno": "vonkordonknotnr vonkordonknotennr",
    "tocordonnodeno": "nachkordonknotnr nachkordonknotennr",
    "length": "laenge länge",
    "numlanes": "anzfahrstreifen",
    "capprt": "kapiv kap_iv cap_prt kapstdiv",
    "v0prt": "v0iv v0_iv v0_prt",
    "t0prt": "t0iv t0_iv t0_prt",
    "addval1": "zwert1",
    "addval2": "zwert2",
    "addval3": "zwert3",
    "zoneno": "beznr",
    "nodeno": "knotnr",
    "direction": "richtung",
    "shareprtorig": "ivanteil_q anteil_q_iv anteilivq share_o_prt",
    "shareprtdest": "ivanteil_z anteil_z_iv anteilivz share_d_prt",
    "wktpoly": "",
    "matrixno": "matrixnr",
    "matrixtype": "matrixtyp",
    "objecttyperef": "objekttypref bezugstyp",
    "datasourcetype": "datenquellentyp",
    "dsegcode": "nsegcode",
    "filename": "dateiname",
    "fromno": "vonnr",
    "tono": "nachnr",
    "value": "wert",
}
_BY_SYSTEM = {"t0_tsys": "t0_vsys", "vmax_prtsys": "vmax_ivsys", "toll_prtsys": "maut_ivsys"}
_SHAPEFILE_WIDTH = 10
REVERSE = "r_"  # starts the heading of a value for the other direction


def _by_spelling(names: dict[str, str]) -> dict[str, str]:
    return {spelling: name for name, others in names.items() for spelling in (name, *others.split())}


_ENGLISH_TABLES = _by_spelling(_TABLES)
_ENGLISH_ATTRIBUTES = _by_spelling(_ATTRIBUTES)
_ENGLISH_BY_SYSTEM = _by_spelling(_BY_SYSTEM)


def table_name(name: str) -> str:
    """Return a table's English name, in lower case."""
    return _ENGLISH_TABLES.get(name.lower(), name.lower())


def table_spellings(name: str) -> list[str]:
    """Return all the names of a table, given its English one."""
    return [name, *_TABLES.get(name, "").split()]


def attribute_name(cell: str) -> str:
    """Return an attribute's English name as a heading: 'T0-VSYS(P)' gives 't0_tsys_p'. Others keep their own."""
    name = heading(re.sub(r"^\$\w+:", "", cell))
    side = REVERSE if name.startswith(REVERSE) else ""
    bare = name.removeprefix(side)
    if bare in _ENGLISH_ATTRIBUTES:
        return side + _ENGLISH_ATTRIBUTES[bare]
    for spelling, english in _ENGLISH_BY_SYSTEM.items():
        if bare.startswith(f"{spelling}_"):
            return side + english + bare.removeprefix(spelling)
    if _SHAPEFILE_WIDTH in {len(name), len(cell)}:  # as in R_ANZFAH~2
        stem = re.sub(r"_\d+$", "", bare)
        if stem != bare and (cut := _cut_by_system(stem)):
            return side + cut + bare.removeprefix(stem)
        fitting = {english for spelling, english in _ENGLISH_ATTRIBUTES.items() if spelling.startswith(stem)}
        if len(fitting) == 1:
            return side + fitting.pop()
    return name


def _cut_by_system(stem: str) -> str | None:
    """Return the attribute by transport system of which a shapefile has kept only the start."""
    return next((english for spelling, english in _ENGLISH_BY_SYSTEM.items() if spelling.startswith(stem)), None)
