"""The records of a scenario's results and matrices, wherever its schema keeps them.

A matrix is first written whole to a staging folder. The transaction that saves its result lists it there, and only
then does it move to its usual name. So a record always leads to a whole file.
"""

import json
import shutil
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from aeq_cmm.common.errors import InputError, SaveError
from aeq_cmm.common.files import flush, replacing
from aeq_cmm.project import owned_files
from aeq_cmm.project.databases import SCHEMA_OF_2, connected, connected_to_results, schema_of, schema_version
from aeq_cmm.project.failures import reading
from aeq_cmm.project.folders import DATABASE, ScenarioFolder
from aeq_cmm.project.matrices import matrix_file
from aeq_cmm.project.pieces import SKIMS, MatrixFile, Outputs

STAGING = ".aeq_cmm"  # a folder among the matrices
_OBSOLETE = "obsolete.json"  # in a staging folder, the files to delete once no record needs them

# AequilibraE 1.7 gives select-link matrices no record, so scripts add their own, and a file can have only one. Our
# record of such a matrix therefore names a copy of its file, whose stem ends with this.
_COPY = "~listed"


class ResultRow(NamedTuple):
    """A row of the table `results`, without its report."""

    name: str
    procedure: str
    procedure_id: str
    timestamp: str


class MatrixRecord(NamedTuple):
    """What a scenario knows of a matrix."""

    name: str
    path: Path  # where its values are now, which may be in a staging folder
    file: str  # its usual name in the folder of matrices
    procedure: str | None
    procedure_id: str | None
    description: str | None

    @property
    def of_a_run(self) -> bool:
        """Whether an assignment saved it."""
        return self.procedure == SKIMS


class ResultList:
    """A scenario's list of results. Their tables are in the database `data` of its connection."""

    connection: sqlite3.Connection
    results_table: str  # its name in SQL

    def results(self) -> list[ResultRow]:
        """List the records of results, and of the tables that go with them."""
        query = f"SELECT table_name, procedure, procedure_id, timestamp FROM {self.results_table}"  # noqa: S608
        return [ResultRow(*map(str, row)) for row in self.connection.execute(query)]

    def stored_report(self, name: str) -> str | None:
        """Return the text of a listed result's report."""
        query = f"SELECT procedure_report FROM {self.results_table} WHERE table_name = ?"  # noqa: S608
        return self.connection.execute(query, [name]).fetchone()[0]  # type: ignore[no-any-return]


class _ResultListOf2(ResultList):
    """The list in AequilibraE 2's schema, which needs no project database."""

    results_table = "data.results"

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection


class Catalogue(ResultList, ABC):
    """A scenario's lists of results and matrices. `catalogue_of` makes one from a `databases.connected` connection."""

    nests_reports: bool  # see `encode_report`

    def __init__(self, connection: sqlite3.Connection, folder: Path) -> None:
        self.connection, self.folder = connection, folder
        self._matrices = folder / "matrices"

    @abstractmethod
    def matrices(self) -> list[MatrixRecord]:
        """List the matrices."""

    @abstractmethod
    def remove_matrices(self, records: Sequence[MatrixRecord], new_files: Sequence[str], stage: Path) -> None:
        """Let some matrices go. Their files are deleted after the commit, by `finish_pending` and `clear_stage`."""

    @abstractmethod
    def add_matrix(self, matrix: MatrixFile, outputs: Outputs, stage: Path) -> None:
        """Write a matrix to a staging folder, and list it there."""

    def is_finished(self) -> bool:
        """Say whether every file is where it belongs."""
        return not owned_files.pending(self.connection)

    def finish_pending(self) -> None:
        """Move committed files to their usual names. It can be repeated."""
        owned_files.finish_pending(self.connection, self.folder, {row.procedure_id for row in self.results()})

    def staged_files(self) -> list[Path]:
        """List the files in staging folders that records still lead to."""
        return [self.folder / staged for staged in owned_files.pending(self.connection).values() if staged]

    def clear_stage(self, stage: Path) -> None:
        """Delete a staging folder that no record leads to."""
        shutil.rmtree(stage, ignore_errors=True)


class _CatalogueOf17(Catalogue):
    """AequilibraE 1.7's schema, in which the lists of results and matrices are tables of the project database."""

    results_table = "main.results"
    nests_reports = True

    def matrices(self) -> list[MatrixRecord]:
        query = "SELECT name, file_name, procedure, procedure_id, description FROM main.matrices"
        rows = self.connection.execute(query).fetchall()
        return [MatrixRecord(name, self._matrices / file, _usual_name(file), *rest) for name, file, *rest in rows]

    def remove_matrices(self, records: Sequence[MatrixRecord], new_files: Sequence[str], stage: Path) -> None:
        self.connection.executemany("DELETE FROM main.matrices WHERE name = ?", [[record.name] for record in records])
        obsolete = {name for record in records if record.of_a_run for name in (record.file, record.path.name)}
        for record in self.matrices():  # a script's own record of a file lasts as long as the file
            if record.file in obsolete and record.file not in new_files:
                self.connection.execute("DELETE FROM main.matrices WHERE name = ?", [record.name])
        (stage / _OBSOLETE).write_text(json.dumps(sorted(obsolete)), encoding="utf-8")

    def add_matrix(self, matrix: MatrixFile, outputs: Outputs, stage: Path) -> None:
        update = "UPDATE main.matrices SET cores = ? WHERE file_name = ?"
        has_own_record = self.connection.execute(update, [matrix.cores, matrix.file]).rowcount > 0
        path = stage / (_copy_name(matrix.file) if matrix.relistable or has_own_record else matrix.file)
        matrix.write(path, {})  # the upgrade to AequilibraE 2 refuses attributes that differ from an edited record
        flush(path)
        self.connection.execute(
            "INSERT INTO main.matrices (name, file_name, cores, procedure, procedure_id, timestamp, description) "
            "VALUES (:name, :file, :cores, :procedure, :procedure_id, :timestamp, :description)",
            {
                "name": matrix.name,
                "file": path.relative_to(self._matrices).as_posix(),
                "cores": matrix.cores,
                **outputs.record_of(matrix),
            },
        )

    def is_finished(self) -> bool:
        return super().is_finished() and not self._misplaced()

    def finish_pending(self) -> None:
        super().finish_pending()
        for name, recorded in self._misplaced():
            source = self._matrices / recorded
            file = _copy_name(source.name) if "./" in recorded else source.name
            with suppress(SaveError):  # on Windows the old file may be open; the record then stays as it is
                for target in {file, _usual_name(file)}:
                    self._copy(source, self._matrices / target)
                self.connection.execute(
                    "UPDATE OR REPLACE main.matrices SET file_name = ? WHERE name = ?", [file, name]
                )

    def staged_files(self) -> list[Path]:
        return [*super().staged_files(), *(record.path for record in self.matrices())]

    def clear_stage(self, stage: Path) -> None:
        needed = [self._matrices / name for record in self.matrices() for name in (record.file, record.path.name)]
        with suppress(OSError, ValueError):
            for file in json.loads((stage / _OBSOLETE).read_text(encoding="utf-8")):
                old = self._matrices / Path(file).name
                # Where letter case does not count, the old name may be that of a new file.
                rivals = [path for path in needed if path.name.casefold() == old.name.casefold() and path.exists()]
                if old.exists() and not any(map(old.samefile, rivals)):
                    old.unlink()
        super().clear_stage(stage)

    def _misplaced(self) -> list[tuple[str, str]]:
        """List our records whose file is staged, or is named ./FILE as release 83da2bd did. Both block the upgrade."""
        rows = self.connection.execute("SELECT name, file_name FROM main.matrices WHERE procedure = ?", [SKIMS])
        return [(name, file) for name, file in rows if file.startswith((f"{STAGING}/", "./"))]

    def _copy(self, source: Path, target: Path) -> None:
        if source != target:
            with replacing(target, source.parent) as draft:
                shutil.copyfile(source, draft)


class _CatalogueOf2(Catalogue):
    """AequilibraE 2's schema, in which results are listed beside their tables, and each OMX file holds its record.

    The table of `owned_files` notes the matrices that are yet to be moved or deleted.
    """

    results_table = _ResultListOf2.results_table
    nests_reports = False

    def matrices(self) -> list[MatrixRecord]:
        places: dict[str, Path | None] = {path.name: path for path in sorted(self._matrices.glob("*.omx"))}
        for target, staged in owned_files.pending(self.connection).items():
            if Path(target).parent.name == self._matrices.name:
                places[Path(target).name] = self.folder / staged if staged else None
        records = []
        for file, place in places.items():
            if place is not None and _copy_name(file) not in places:
                path = place if place.exists() else self._matrices / file  # a kill may follow the move
                records.append(MatrixRecord(Path(_usual_name(file)).stem, path, _usual_name(file), *_own_record(path)))
        return records

    def remove_matrices(self, records: Sequence[MatrixRecord], new_files: Sequence[str], stage: Path) -> None:
        for file in {name for record in records for name in (record.file, record.path.name)} - set(new_files):
            owned_files.remove(self.connection, self.folder, f"matrices/{file}")

    def add_matrix(self, matrix: MatrixFile, outputs: Outputs, stage: Path) -> None:
        if matrix.suffix != "omx":
            raise InputError("This project is in AequilibraE 2's schema, which has no AEM files. Use the format 'omx'.")
        path = stage / matrix.file
        matrix.write(path, outputs.record_of(matrix))
        flush(path)
        owned_files.add(self.connection, self.folder, f"matrices/{matrix.file}", outputs.owner(matrix), path)


def catalogue_of(connection: sqlite3.Connection, folder: Path) -> Catalogue:
    """Return the catalogue that suits a scenario's schema."""
    catalogue_type = _CatalogueOf2 if schema_of(connection, folder) == SCHEMA_OF_2 else _CatalogueOf17
    return catalogue_type(connection, folder)


@contextmanager
def read_catalogue(folder: Path) -> Iterator[Catalogue]:
    """Open the catalogue of the scenario in a folder. Nothing is written."""
    with reading(folder), connected(folder) as connection:
        yield catalogue_of(connection, folder)


@contextmanager
def read_result_list(folder: Path) -> Iterator[ResultList]:
    """Open a scenario's results without its matrices, which is much quicker in AequilibraE 2's schema."""
    if schema_version(folder) == SCHEMA_OF_2:
        with reading(folder), connected_to_results(folder) as connection:
            yield _ResultListOf2(connection)
    else:
        with read_catalogue(folder) as catalogue:
            yield catalogue


def names_before_upgrade(home: ScenarioFolder) -> dict[str, str]:
    """Return each matrix's file by the name that it had, from the backup that `Project.upgrade` leaves."""
    files: dict[str, str] = {}
    for backup in sorted(home.root.glob(".aequilibrae-backup-*")):
        database = backup / home.path.relative_to(home.root) / DATABASE
        if not database.is_file():  # the scenario was cloned later
            database = backup / DATABASE
        if database.is_file():
            with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as connection:
                files |= dict(connection.execute("SELECT name, file_name FROM matrices").fetchall())
    return {name: _usual_name(file) for name, file in files.items()}


def _copy_name(file: str) -> str:
    return Path(file).stem + _COPY + Path(file).suffix


def _usual_name(file: str) -> str:
    return Path(file).stem.removesuffix(_COPY) + Path(file).suffix


def _own_record(path: Path) -> tuple[str | None, str | None, str | None]:
    """Read a file's procedure, run and description. One that is unreadable counts as the user's own."""
    try:
        status = path.stat()
        return _record_of_version(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except (InputError, OSError):
        return None, None, None


@lru_cache(maxsize=4096)
def _record_of_version(path: Path, _version: tuple[int, ...]) -> tuple[str | None, str | None, str | None]:
    """Open a file only once while it stays the same, since a study lists hundreds of them for every case."""
    with matrix_file(path) as matrix:
        attributes = matrix.attributes
        return _text(attributes, "procedure"), _text(attributes, "procedure_id"), _text(attributes, "description")


def _text(attributes: Mapping[str, Any], key: str) -> str | None:
    value = attributes.get(key)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if value is None else str(value)
