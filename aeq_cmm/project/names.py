"""Which names a save may take. Overwriting reaches only what the same result saved."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from aeq_cmm.common.errors import InputError, NameTakenError
from aeq_cmm.inputs.route_files import read_tag
from aeq_cmm.project import owned_files
from aeq_cmm.project.catalogue import Catalogue
from aeq_cmm.project.pieces import ASSIGNMENT

# These are the descriptions of the matrices that a run saves.
SELECTED = "Select link matrix"
UNASSIGNED = "Trips that had no route"
SKIMS_OF = "Skims of "
_STOCK_SKIMS = "Skimming for assignment procedure. Class "
_UNFIT_FOR_TABLE = re.compile(r'["\x00-\x1f]|^sqlite_', re.IGNORECASE)


class Names(NamedTuple):
    """The names that a save would take in a project."""

    tables: Sequence[tuple[str, str]]  # name, procedure
    matrices: Sequence[tuple[str, str, str]] = ()  # name, file, description
    files: Sequence[str] = ()  # paths from the project's folder
    run: str | None = None


class Companion(NamedTuple):
    """A kind of table that is saved and replaced with a result."""

    key: str  # as in the table NAME_key, and in any setting save_key or argument of save_results
    procedure: str
    title: str

    def table_name(self, result: str) -> str:
        """Return the name of a result's table of this kind."""
        return f"{result}_{self.key}"


TURNS = Companion("turns", "traffic turn flows", "Turn flows")
SENSITIVITIES = Companion("sensitivities", "traffic sensitivities", "Sensitivities")
MATCHED_BASE = Companion("matched_base", "traffic matched base", "Matched base")
REPEATS = Companion("repeats", "traffic repeats", "Benefits by seed")
COMPANIONS = (TURNS, SENSITIVITIES, MATCHED_BASE, REPEATS)


def matching_any_case(name: str, names: Iterable[str]) -> list[str]:
    """Return those of `names` that equal `name` when letter case is ignored."""
    return [candidate for candidate in names if candidate.casefold() == name.casefold()]


def run_of(procedure_id: object) -> str:
    """Return the id of a record's run, without the endings that keep the ids of its tables apart."""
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
    matrix_names = [name for name, _, _ in names.matrices]
    matrix_files = [file for _, file, _ in names.matrices]
    for same_kind in (tables, matrix_names, matrix_files, names.files):
        for name in same_kind:
            if not name.strip() or (same_kind is tables and _UNFIT_FOR_TABLE.search(name)):
                raise InputError(f"AequilibraE could not read a result named {name!r}. Use letters, digits and _.")
            if len(matching_any_case(name, same_kind)) > 1:
                raise InputError(f"Two outputs of this run would both be named '{name}'. Rename one.")
    finder = _ClashFinder(catalogue, names)
    clashes = [*finder.tables(), *finder.matrices(), *finder.files()]
    refusals = [f"The project already has {what}. {why}, so choose another name." for what, why in clashes if why]
    if refusals:
        raise NameTakenError("\n".join(refusals))
    if clashes and not overwrite:
        raise NameTakenError(
            f"The project already has {' and '.join(what for what, _ in clashes)}. "
            "Choose another name, or overwrite it (--overwrite, overwrite=True, or the tick box in QGIS)."
        )


class _ClashFinder:
    """Finds what a project already has under the names that a save would take.

    Each clash is a pair: what is in the way, and why it cannot be overwritten. The reason is empty if it can be.
    """

    def __init__(self, catalogue: Catalogue, names: Names) -> None:
        self._catalogue = catalogue
        self._names = names
        self._connection = catalogue.connection
        self._folder = catalogue.folder
        query = "SELECT name, type FROM data.sqlite_master WHERE type != 'trigger'"
        self._stored = self._connection.execute(query).fetchall()
        stored_names = [name for name, _ in self._stored]
        self._records = [row for row in catalogue.results() if matching_any_case(row.name, stored_names)]
        self._new_results = [name for name, procedure in names.tables if procedure == ASSIGNMENT]

        assignments = [row for row in self._records if row.procedure == ASSIGNMENT]
        self._result_of_run = {run_of(row.procedure_id): row.name for row in assignments}
        # A save may replace what was saved by the results that it replaces, or by its own run.
        self._replaceable_runs = {
            run_of(row.procedure_id) for row in assignments if matching_any_case(row.name, self._new_results)
        }
        if names.run:
            self._replaceable_runs.add(run_of(names.run))

    def tables(self) -> Iterator[tuple[str, str]]:
        for name, procedure in self._names.tables:
            for stored_name, kind in self._stored:
                if not matching_any_case(name, [stored_name]):
                    continue
                record = next((row for row in self._records if matching_any_case(stored_name, [row.name])), None)
                if record is None or kind != "table":
                    yield f"the {kind} '{stored_name}' in its results database", "No assignment made it"
                elif procedure == ASSIGNMENT == record.procedure and not self._has_flows(stored_name):
                    yield f"the table '{stored_name}' in its results database", "It is no longer an assignment's"
                elif record.procedure != procedure:
                    yield f"a result named '{stored_name}'", f"It is of another kind ({record.procedure})"
                else:
                    yield f"a result named '{stored_name}'", self._why_not(record.procedure_id)

    def matrices(self) -> Iterator[tuple[str, str]]:
        records = self._catalogue.matrices() if self._names.matrices else []
        for name, file, description in self._names.matrices:
            sharing = [record for record in records if matching_any_case(file, [record.file])]
            saved_by_a_run = any(record.of_a_run for record in sharing)
            for record in records:
                same_name = bool(matching_any_case(name, [record.name]))
                if not (same_name or record in sharing) or not record.path.exists():
                    continue
                if record.of_a_run:
                    has_its_name = same_name or record.name == file.removesuffix(".omx")
                    same_kind = has_its_name and usual_description(record.description) == description
                    yield f"a matrix named '{record.name}'", self._why_not(record.procedure_id, same_kind=same_kind)
                elif same_name or not saved_by_a_run:  # or else it is a script's own record of a file that a run saved
                    yield f"a matrix named '{record.name}'", "No assignment made that matrix"
            if not sharing and owned_files.present(self._folder / "matrices", file):
                yield f"a file 'matrices/{file}'", "No result lists it"

    def files(self) -> Iterator[tuple[str, str]]:
        for new_path in self._names.files:
            for path in owned_files.present(self._folder, new_path):
                run = owned_files.run_that_saved(self._connection, self._folder, path)
                if run is None:
                    tag = read_tag(self._folder / path)
                    if tag in self._result_of_run:
                        run = tag
                yield f"a file '{path}'", self._why_not(run) if run else "No result saved it as it is now"

    def _has_flows(self, table: str) -> bool:
        query = "SELECT 1 FROM pragma_table_info(?, 'data') WHERE name = 'PCE_tot' COLLATE NOCASE"
        return bool(self._connection.execute(query, [table]).fetchone())

    def _why_not(self, procedure_id: str | None, *, same_kind: bool = True) -> str:
        """Say why something that a run saved cannot be overwritten, or return '' if it can.

        A script saves piece by piece, so a piece that comes without its result may replace one of its kind.
        """
        run = run_of(procedure_id)
        if run in self._replaceable_runs:
            return ""
        has_result = run in self._result_of_run
        if same_kind and not (self._new_results and has_result):
            return ""
        return f"It belongs to the result '{self._result_of_run[run]}'" if has_result else "Another run saved it"
