"""AEM, the matrix format of AequilibraE 1.x, which AequilibraE 2 no longer reads."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError

_HEADER = np.dtype(
    [
        ("version", "u1"),
        ("compressed", "u1"),
        ("cells", "<u8"),
        ("zones", "<u4"),
        ("cores", "u1"),
        ("lookups", "u1"),
        ("kind", "u1"),
        ("size", "u1"),
        ("name", "S20"),
        ("description", "S144"),
    ]
)
_CORE_NAME, _LOOKUP_NAME = np.dtype("S50"), np.dtype("S20")
_VERSION = 1
_KINDS = "if"  # NumPy's letters for the header's `kind`


def read_aem(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a file's cores and its lists of zones, by name. A ValueError says why it is no AEM file."""
    with path.open("rb") as stream:

        def take_array(dtype: Any, *shape: int) -> Any:
            size = np.dtype(dtype).itemsize * np.prod(shape, dtype=object)
            if size > path.stat().st_size - stream.tell():
                raise ValueError("it is shorter than its header says")
            return np.frombuffer(stream.read(size), dtype).reshape(shape)

        (header,) = take_array(_HEADER, 1)
        if header["version"] != _VERSION or header["compressed"] or header["kind"] >= len(_KINDS):
            raise ValueError("it starts as neither does")
        zones, cores, lookups = (int(header[key]) for key in ("zones", "cores", "lookups"))
        core_names = [name.decode() for name in take_array(_CORE_NAME, cores)]
        lookup_names = [name.decode() for name in take_array(_LOOKUP_NAME, lookups)]
        zone_lists = take_array("<u8", zones, lookups)
        values = take_array(f"<{_KINDS[header['kind']]}{header['size']}", zones, zones, cores)
    by_core = dict(zip(core_names, np.moveaxis(values, 2, 0), strict=True))
    return by_core, dict(zip(lookup_names, zone_lists.T, strict=True))


def write_aem(path: Path, zone_id: Ints, cores: Mapping[str, Floats]) -> None:
    """Write an AEM file whose cores hold floats."""
    names = [name.encode() for name in cores]
    if len(names) > np.iinfo("u1").max or max(map(len, names)) > _CORE_NAME.itemsize:
        raise InputError(f"AEM holds 255 cores at most, with names of up to {_CORE_NAME.itemsize} bytes. Use 'omx'.")
    zones = len(zone_id)
    header = np.array([(_VERSION, 0, zones**2, zones, len(names), 1, _KINDS.index("f"), 8, b"", b"")], _HEADER)
    parts = (
        header,
        np.array(names, _CORE_NAME),
        np.array([b"main_index"], _LOOKUP_NAME),
        np.asarray(zone_id, "<u8"),
        np.stack(list(cores.values()), axis=2, dtype="<f8"),
    )
    with path.open("wb") as stream:
        stream.writelines(part.tobytes() for part in parts)
