"""Reading a table that is stored as Parquet."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from aeq_cmm.common.errors import InputError
from aeq_cmm.tables.sheets import check_size, first_bytes


def is_parquet(path: Path) -> bool:
    """Say whether a file is Parquet, whatever its suffix."""
    return first_bytes(path, 5) == b"PAR1\x15"  # The fifth byte opens a record, so a heading such as PAR1 is text.


def parquet_frame(path: Path, subject: str) -> pd.DataFrame:
    """Read a file's rows. Whole numbers stay exact, and a cell that is a list or a record becomes its text."""
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            check_size(file.metadata.num_rows * file.metadata.num_columns, subject)
            table = file.read()
        for index, column in enumerate(table.columns):
            table = table.set_column(index, table.column_names[index], _plain(column))
        frame: pd.DataFrame = table.to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"{subject} cannot be read as Parquet. Save it again without a password, or as CSV."
        ) from error
    return frame


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        return column.cast(column.type.value_type)
    if pa.types.is_nested(column.type):
        return pa.chunked_array([[None if cell is None else str(cell) for cell in column.to_pylist()]], pa.string())
    return column
