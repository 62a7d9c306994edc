"""Routes as tables of zone ids and signed link ids: in memory, in Parquet, and as AequilibraE writes them."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import replacing

FORMAT_VERSION = 1
_VERSION_KEY = b"aeq_cmm.format_version"
_TAG_KEY = b"aeq_cmm.run"
_BATCH = 20_000  # routes
_HOST_NAMES = {"origin id": "origin", "destination id": "destination", "route set": "links"}


class IdRoutes(NamedTuple):
    """Routes in terms of zone ids and link ids, as users know them."""

    origin: Ints  # [route] zone id
    destination: Ints  # [route] zone id
    start: Ints  # [route + 1] index of its first entry in `link`
    link: Ints  # [entry] link id, negative for BA
    weight: Floats  # [route] flow or probability; 0 if unknown


def route_batch(name: str, routes: IdRoutes, cost: Floats, probability: Floats) -> pa.RecordBatch:
    """Return one class's routes in the columns of `routes()`, without making a Python object for each route."""
    columns = {
        "class": pa.repeat(name, len(cost)),
        "origin": routes.origin,
        "destination": routes.destination,
        "links": pa.LargeListArray.from_arrays(routes.start, routes.link),
        "cost": cost,
        "probability": probability,
        "flow": routes.weight,
    }
    return pa.record_batch(columns)


def to_frame(batches: Iterable[pa.RecordBatch]) -> pd.DataFrame:
    """Join batches into a DataFrame. Its `links` stay in Arrow's memory, and a cell becomes a list when it is read."""
    table = pa.Table.from_batches(batches)
    return table.to_pandas(types_mapper=lambda kind: pd.ArrowDtype(kind) if pa.types.is_large_list(kind) else None)


def write_routes(path: Path, batches: Iterable[pa.RecordBatch], tag: str) -> None:
    """Stream routes to a Parquet file, which appears only once it is whole. `tag` says which run they are from."""
    batches = iter(batches)
    first = next(batches)
    schema = first.schema.with_metadata({_VERSION_KEY: str(FORMAT_VERSION), _TAG_KEY: tag})
    with (
        replacing(path) as draft,
        pq.ParquetWriter(draft, schema, compression="zstd", use_dictionary=["class"]) as file,
    ):
        for batch in chain([first], batches):
            file.write_batch(batch)


def read_tag(path: Path) -> str | None:
    """Return the tag that `write_routes` gave a file, or None if the file is missing or is not such a file."""
    try:
        return str(pq.read_schema(path).metadata[_TAG_KEY].decode())
    except (pa.ArrowException, OSError, KeyError, TypeError):
        return None


def read_routes(source: object, only: pc.Expression | None = None) -> pa.Table:
    """Read routes from a Parquet file or folder, a DataFrame or a list of dicts, and give them our column names.

    If the source is a file, the filter `only` picks the rows to read.
    """
    is_path = isinstance(source, str | os.PathLike)
    subject = f"The route file {source}" if is_path else "The table of supplied routes"
    try:
        if isinstance(source, str | os.PathLike):
            if not Path(source).exists():
                raise InputError(f"{subject} does not exist.")
            table = pq.read_table(source, filters=only)
        elif isinstance(source, list):
            table = pa.Table.from_pylist(source)
        elif isinstance(source, pd.DataFrame):
            wanted = [*_HOST_NAMES, *_HOST_NAMES.values(), "class", "flow", "probability", "mask"]
            table = pa.Table.from_pandas(source.filter(wanted), preserve_index=False)
        else:
            table = pa.table(source)
    except InputError:
        raise
    except (pa.ArrowException, OSError, TypeError, ValueError, AttributeError) as error:
        wanted_form = "Parquet" if is_path else "a table with the columns origin, destination and links"
        raise InputError(f"{subject} cannot be read as {wanted_form}: {error}") from error

    _check_version(table.schema, subject)
    table = table.rename_columns([_HOST_NAMES.get(name, name) for name in table.column_names])
    if missing := [name for name in _HOST_NAMES.values() if name not in table.column_names]:
        raise InputError(f"{subject} has no column '{missing[0]}'. It needs origin, destination and links.")
    return table.filter(table["mask"].cast(pa.bool_())) if "mask" in table.column_names else table


def stream_routes(path: Path) -> Iterator[IdRoutes]:
    """Yield the routes of all classes in one of our route files, with their flows, a batch at a time."""
    return (routes_of_class(part, "") for part in stream_tables(path, ["origin", "destination", "links", "flow"]))


def stream_tables(path: Path, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """Yield one of our route files in batches, as a region's routes would not fit in memory."""
    try:
        with pq.ParquetFile(path) as file:
            _check_version(file.schema_arrow, f"The route file {path}")
            yield from map(pa.table, file.iter_batches(_BATCH, columns=columns))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"The route file {path} cannot be read as Parquet: {error}") from error


def _check_version(schema: pa.Schema, subject: str) -> None:
    if int((schema.metadata or {}).get(_VERSION_KEY, 0)) > FORMAT_VERSION:
        raise InputError(f"{subject} was written by a later aeq_cmm. Upgrade to read it.")


def class_names(table: pa.Table) -> list[str]:
    """List the classes that a table names. A table that names none serves every class."""
    if "class" not in table.column_names:
        return []
    names: list[str] = pc.unique(table["class"].cast(pa.string())).drop_null().to_pylist()
    return names


def routes_of_class(table: pa.Table, name: str) -> IdRoutes:
    """Return one class's routes, or all the routes if the table names no class."""
    if class_names(table) not in ([], [name]):
        table = table.filter(pc.equal(table["class"].cast(pa.string()), name))
    try:
        links = table["links"]
        entries = pc.list_flatten(links)
        if any(column.null_count for column in (links, entries, table["origin"], table["destination"])):
            raise InputError("The supplied routes have empty cells under origin, destination or links.")
        sizes = pc.list_value_length(links).to_numpy()
        link = (entries if entries.type == pa.int32() else entries.cast(pa.int64())).to_numpy()
        origin, destination = (table[column].cast(pa.int64()).to_numpy() for column in ("origin", "destination"))
        weight_column = next((column for column in ("flow", "probability") if column in table.column_names), None)
        weight = (
            np.nan_to_num(table[weight_column].cast(pa.float64()).to_numpy()) if weight_column else np.zeros(len(sizes))
        )
    except pa.ArrowException as error:
        raise InputError("Supplied routes need whole numbers for zones, and a list of link ids for links.") from error
    start = np.append(0, np.cumsum(sizes, dtype=np.int64))
    return IdRoutes(origin, destination, start, link, np.maximum(weight, 0.0))
