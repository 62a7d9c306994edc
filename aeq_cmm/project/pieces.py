"""The tables, matrices and other files that are saved together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from aeq_cmm.assignment.record import Report
from aeq_cmm.common.files import file_name

# These are AequilibraE's names for the procedures that make a result, a select-link table, and any matrix of a run.
ASSIGNMENT = "traffic assignment"
SELECT_LINK = "traffic select link"
SKIMS = "Traffic Assignment"
_LASTING = "_input"  # ends the procedure id of a file that no result owns


@dataclass(frozen=True)
class ResultTable:
    """A result, or with any other procedure a companion of one. The named levels of its index are its keys."""

    name: str
    data: pd.DataFrame
    procedure: str
    report: Report
    description: str


@dataclass(frozen=True)
class MatrixFile:
    """A matrix that is yet to be written, with what the project will record of it."""

    name: str
    write: Callable[[Path, Mapping[str, str]], object]  # it takes the path, and any attributes to give the file
    cores: int
    description: str
    suffix: str = "omx"
    relistable: bool = False  # a script for AequilibraE 1.7 may give the file a record of its own
    lasting: bool = False  # it stays when the result is replaced

    @property
    def file(self) -> str:
        """Its usual name in the folder of matrices."""
        return file_name(self.name, self.suffix)


@dataclass(frozen=True)
class File:
    """A file to save that is not a matrix, such as a run's routes."""

    path: str  # from the scenario's folder, with forward slashes
    write: Callable[[Path], object]
    lasting: bool = False  # as for a matrix


@dataclass
class Outputs:
    """All that one run saves."""

    procedure_id: str
    timestamp: str
    tables: list[ResultTable] = field(default_factory=list)
    matrices: list[MatrixFile] = field(default_factory=list)
    files: list[File] = field(default_factory=list)

    def owner(self, piece: MatrixFile | File) -> str:
        """Return the id that a piece is recorded under."""
        return self.procedure_id + _LASTING if piece.lasting else self.procedure_id

    def record_of(self, matrix: MatrixFile) -> dict[str, str]:
        """Return what a project records of a matrix, under AequilibraE's keys."""
        return {
            "procedure": SKIMS,
            "procedure_id": self.owner(matrix),
            "timestamp": self.timestamp,
            "description": matrix.description,
        }
