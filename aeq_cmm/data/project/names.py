"""Which names a save may take. Overwriting reaches only what the same result saved."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from aeq_cmm.data.inputs.route_files import read_tag
from aeq_cmm.data.project import owned_files
from aeq_cmm.data.project.catalogue import Catalogue
from aeq_cmm.data.project.pieces import ASSIGNMENT
from aeq_cmm.errors import InputError, NameTakenError

SELECTED, UNASSIGNED, SKIMS_OF = "Select link matrix", "Trips that had no route", "Skims of "  # matrices' descriptions
_STOCK_SKIMS = "Skimming for assignment procedure. Class "


class Names(NamedTuple):
    """What a save would take."""

    tables: Sequence[tuple[str, str]]  # name, procedure
    matrices: Sequence[tuple[str, str, str]] = ()  # name, file, description
    files: Sequence[str] = ()  # paths from the project's folder
    run: str | None = None


class Companion(NamedTuple):
    """A kind of table that is saved and replaced with a result."""

    key: str  # as in the table NAME_key, the setting save_key and the argument of save_results
    procedure: str
    title: str

    def table_name(self, result: str) -> str:
        """The table that holds it for a result."""
        return f"{result}_{self.key}"


TURNS = Companion("turns", "traffic turn flows", "Turn flows")
SENSITIVITIES = Companion("sensitivities", "traffic sensitivities", "Sensitivities")
COMPANIONS = (TURNS, SENSITIVITIES)


def alike(name: str, names: Iterable[str]) -> list[str]:
    """Those that differ from a name in letter case at most."""
    return [other for other in names if other.casefold() == name.casefold()]


def run_of(procedure_id: object) -> str:
    """A record's run, without the endings that keep the ids of its tables apart."""
    return re.sub(r"(_sl|_with[0-9a-f]{6})?(_copy[0-9a-f]{6})?$", "", str(procedure_id))


def usual_description(description: str | None) -> str:
    """Return a matrix's description in our words. AequilibraE has others for a class's skims."""
    return str(description).replace(_STOCK_SKIMS, SKIMS_OF, 1)


def check_distinct(kind: str, named: Iterable[tuple[str, str]]) -> None:
    """Refuse two things that would get one name. Each comes as its name, and what it is in the user's words."""
    seen: dict[str, str] = {}
    for name, what in named:
        if name.casefold() in seen:
            raise InputError(
                f"The {kind} '{name}' would hold both {seen[name.casefold()]} and {what}. Rename one, by more than "
                "its letter case or punctuation."
            )
        seen[name.casefold()] = what


def check(catalogue: Catalogue, names: Names, *, overwrite: bool) -> None:
    """Refuse names that are unfit, that repeat, or that are taken."""
    tables = [name for name, _ in names.tables]
    for group in (tables, [row[0] for row in names.matrices], [row[1] for row in names.matrices], names.files):
        for name in group:
            if not name.strip() or (group is tables and re.search(r'["\x00-\x1f]|^sqlite_', name, re.IGNORECASE)):
                raise InputError(f"AequilibraE could not read a result named {name!r}. Use letters, digits and _.")
            if len(alike(name, group)) > 1:
                raise InputError(f"Two outputs of this run would both be named '{name}'. Rename one.")
    held = _Holdings(catalogue, names)
    clashes = [*held.tables(), *held.matrices(), *held.files()]
    if barred := [f"The project already has {what}. {why}, so choose another name." for what, why in clashes if why]:
        raise NameTakenError("\n".join(barred))
    if clashes and not overwrite:
        raise NameTakenError(
            f"The project already has {' and '.join(what for what, _ in clashes)}. "
            "Choose another name, or overwrite it (--overwrite, or overwrite=True)."
        )


class _Holdings:
    """Each method gives what is in the way of the new names, with the reason if it cannot be overwritten."""

    def __init__(self, catalogue: Catalogue, names: Names) -> None:
        self._catalogue, self._names = catalogue, names
        self._connection, self._folder = catalogue.connection, catalogue.folder
        self._stored = self._connection.execute(
            "SELECT name, type FROM data.sqlite_master WHERE type != 'trigger'"
        ).fetchall()
        rows = [(row.name, row.procedure, row.procedure_id) for row in catalogue.results()]
        self._records = [row for row in rows if alike(row[0], (name for name, _ in self._stored))]
        self._results = [name for name, kind in names.tables if kind == ASSIGNMENT]
        self._owners = {run_of(run): name for name, kind, run in self._records if kind == ASSIGNMENT}
        same = [run for name, kind, run in self._records if kind == ASSIGNMENT and alike(name, self._results)]
        self._own = {run_of(run) for run in [*same, *filter(None, [names.run])]}

    def tables(self) -> Iterator[tuple[str, str]]:
        for name, procedure in self._names.tables:
            for other, kind in (row for row in self._stored if alike(name, row[:1])):
                record = next((row for row in self._records if alike(other, row[:1])), None)
                if record is None or kind != "table":
                    yield f"the {kind} '{other}' in its results database", "No assignment made it"
                elif procedure == ASSIGNMENT == record[1] and not self._has_flows(other):
                    yield f"the table '{other}' in its results database", "It is no longer an assignment's"
                elif record[1] != procedure:
                    yield f"a result named '{other}'", f"It is of another kind ({record[1]})"
                else:
                    yield f"a result named '{other}'", self._why_not(record[2])

    def matrices(self) -> Iterator[tuple[str, str]]:
        records = self._catalogue.matrices() if self._names.matrices else []
        for name, file, description in self._names.matrices:
            sharing = [record for record in records if alike(file, [record.file])]
            saved_by_a_run = any(record.of_a_run for record in sharing)
            for record in records:
                same_name = bool(alike(name, [record.name]))
                if not (same_name or record in sharing) or not record.path.exists():
                    continue
                if record.of_a_run:
                    same_kind = (same_name or record.name == file.removesuffix(".omx")) and (
                        usual_description(record.description) == description
                    )
                    yield f"a matrix named '{record.name}'", self._why_not(record.procedure_id, same_kind=same_kind)
                elif same_name or not saved_by_a_run:  # or else it is a script's own record of a file that a run saved
                    yield f"a matrix named '{record.name}'", "No assignment made that matrix"
            if not sharing and owned_files.present(self._folder / "matrices", file):
                yield f"a file 'matrices/{file}'", "No result lists it"

    def files(self) -> Iterator[tuple[str, str]]:
        for new in self._names.files:
            for path in owned_files.present(self._folder, new):
                run = owned_files.run_of(self._connection, self._folder, path)
                if run is None and (tag := read_tag(self._folder / path)) in self._owners:
                    run = tag
                yield f"a file '{path}'", self._why_not(run) if run else "No result saved it as it is now"

    def _has_flows(self, table: str) -> bool:
        query = "SELECT 1 FROM pragma_table_info(?, 'data') WHERE name = 'PCE_tot' COLLATE NOCASE"
        return bool(self._connection.execute(query, [table]).fetchone())

    def _why_not(self, procedure_id: str | None, *, same_kind: bool = True) -> str:
        """A script saves piece by piece, so a piece that comes without its result may replace one of its kind."""
        run = run_of(procedure_id)
        if run in self._own or (same_kind and not (self._results and run in self._owners)):
            return ""
        return f"It belongs to the result '{self._owners[run]}'" if run in self._owners else "Another run saved it"
