"""Reading one layer of a GIS file. What GDAL and the other libraries say of it is put in our own words."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyproj.exceptions import CRSError, ProjError
from shapely.errors import ShapelyError

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.common.wording import first_few, spelt, suggest
from aeq_cmm.tables.dbf_text import dbf_encoding, part_of
from aeq_cmm.tables.parquet_files import is_parquet

# Heights and measures are not used, and nor are features' own ids or a file's marks of its maker.
_HARMLESS = re.compile("(?i)measured|several features with id|application_id|user_version|file extension|winding order")
_ABOUT_DATA = (Warning, RuntimeWarning, UserWarning)  # and not about how a library is called
_logger = logging.getLogger("aeq_cmm")


def read_layer(path: Path, layer: str | None, key: str = "layer") -> gpd.GeoDataFrame:
    """Read a file's only layer, or the one that the user has named under `key`. A DBF file has no geometry."""
    if is_geoparquet(path):
        with _reading(path):
            features = gpd.read_parquet(path)
        return _with_lists_as_text(features.reset_index(drop=not any(features.index.names)))
    names = list(layer_shapes(path))
    if layer is None and len(names) != 1:
        listed = f"the layers {first_few(names, len(names))}. Name one under '{key}'" if names else "no features"
        raise InputError(f"{path.name} has {listed}.")
    name = names[0] if layer is None else spelt(layer, names)
    if name is None:
        raise InputError(f"{path.name} has no layer '{layer}'. {suggest(layer, names)}")
    encoding = dbf_encoding(path)
    with _reading(path):
        return _with_lists_as_text(gpd.read_file(path, layer=name, encoding=encoding, on_invalid="warn"))


def _with_lists_as_text(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Write each cell that holds several values as text, in the way that OSMnx does."""

    def plain(cell: object) -> object:
        values = cell.tolist() if isinstance(cell, np.ndarray) else cell
        return str(values) if isinstance(values, list | dict) else values

    for name in features.columns[features.dtypes == np.dtype(object)]:
        features[name] = features[name].map(plain)
    return features


def moved_into(features: gpd.GeoDataFrame, crs: object, path: Path) -> gpd.GeoDataFrame:
    """Return a file's features in the coordinate system of the links."""
    try:
        return features.to_crs(crs)
    except ProjError as error:
        advice = "Save them all in one that has an EPSG code."
        raise InputError(f"{path.name} cannot be moved into the coordinate system of the links. {advice}") from error


def layer_shapes(path: Path) -> dict[str, str]:
    """Return the kind of shape in each layer, such as 'LineString', by the layer's name."""
    with _reading(path, warns=False):
        layers = gpd.list_layers(path)
    layers = layers.dropna() if len(layers) > 1 else layers  # a table of styles is no layer
    return dict(zip(layers.name, layers.geometry_type.fillna(""), strict=True))


def layer_headings(path: Path) -> list[str]:
    """Return the names of the columns in a file's first layer."""
    with _reading(path, warns=False):
        return list(gpd.read_file(path, rows=0, ignore_geometry=True).columns)


def is_geoparquet(path: Path) -> bool:
    """Say whether a file is Parquet with shapes."""
    return is_parquet(path) and b"geo" in (_schema(path).metadata or {})


def parquet_headings(path: Path) -> list[str]:
    """Return the names of a Parquet file's columns."""
    return list(_schema(path).names)


def _schema(path: Path) -> pa.Schema:
    with _reading(path):
        return pq.read_schema(path)


@contextmanager
def _reading(path: Path, *, warns: bool = True) -> Iterator[None]:
    """Turn the libraries' errors and warnings into ours. Their own words go to the log for debugging."""
    shield_gdal()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except (RuntimeError, ValueError, OSError, ShapelyError, pa.ArrowException) as error:
            _logger.debug("%s: %s", path.name, error)
            raise InputError(f"{path.name} cannot be read as a GIS file. {_cause(path, error)}") from error
    for warning in caught:
        _logger.debug("%s: %s", path.name, warning.message)
    about_data = [str(warning.message) for warning in caught if warning.category in _ABOUT_DATA]
    if warns and not all(map(_HARMLESS.search, about_data)):
        _logger.warning("%s has damaged values or shapes, which may be read as empty. Check it in a GIS.", path.name)


def _cause(path: Path, error: Exception) -> str:
    if not path.exists():
        return "It does not exist."
    if isinstance(error, PermissionError):
        return "You have no permission to read it."
    if isinstance(error, UnicodeError):
        return "Its text is not in the encoding that it states. Save it again as UTF-8, or delete its .cpg file."
    if isinstance(error, CRSError):
        return "Its coordinate system is not known. Save it again with one that has an EPSG code."
    if path.suffix.lower() == ".shp" and part_of(path, ".shx") is None:
        return f"A shapefile is several files, and {path.stem}.shx is not beside it."
    return "It is damaged or cut short, or is in a format that is not known. Export it again."
