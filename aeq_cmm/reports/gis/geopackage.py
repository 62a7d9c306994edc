"""Writing features and their QGIS styles as a GeoPackage 1.2 file.

GDAL is not used: on Linux, the one in pyogrio's wheels crashes the process if it was loaded after SpatiaLite, which
every AequilibraE project loads.
"""

import sqlite3
import struct
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from aeq_cmm.project.databases import quoted

_WGS84 = 4326
_HEADER = b"GP\0\1" + struct.pack("<i", _WGS84)  # version 1, little-endian, with no envelope
_TYPES = {"b": "BOOLEAN", "i": "INTEGER", "u": "INTEGER", "f": "REAL"}
_SCHEMA = """
PRAGMA application_id = 1196444487;
PRAGMA user_version = 10200;
PRAGMA journal_mode = OFF;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
INSERT INTO gpkg_spatial_ref_sys VALUES
    ('Undefined Cartesian', -1, 'NONE', -1, 'undefined', NULL),
    ('Undefined geographic', 0, 'NONE', 0, 'undefined', NULL);
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE, description TEXT DEFAULT '',
    last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE, srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
    geometry_type_name TEXT NOT NULL, srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
    z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT DEFAULT '', f_table_schema TEXT DEFAULT '',
    f_table_name TEXT, f_geometry_column TEXT DEFAULT 'geom', styleName TEXT DEFAULT 'aeq_cmm', styleQML TEXT,
    styleSLD TEXT, useAsDefault BOOLEAN DEFAULT 1, description TEXT, owner TEXT, ui TEXT,
    update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')));
INSERT INTO gpkg_contents (table_name, data_type, identifier) VALUES ('layer_styles', 'attributes', 'layer_styles');
"""


class FeatureTable(NamedTuple):
    """A layer of the file."""

    name: str
    title: str
    features: gpd.GeoDataFrame  # of one type, in longitude and latitude
    style: str  # QML


def geometry_type(features: gpd.GeoDataFrame) -> str:
    """Return the features' geometry type, as a GeoPackage spells it."""
    return str(next(iter(features.geom_type.dropna()), "LineString")).upper()


def write_gpkg(path: Path, tables: Sequence[FeatureTable], description: str) -> None:
    """Write a new GeoPackage that holds the tables and their styles."""
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(_SCHEMA)
        system = [_WGS84, _WGS84, CRS(_WGS84).to_wkt("WKT1_GDAL")]
        connection.execute("INSERT INTO gpkg_spatial_ref_sys VALUES ('WGS 84', ?, 'EPSG', ?, ?, NULL)", system)
        stored: dict[str, pd.Index] = {}
        for table in tables:
            _write_features(connection, table, stored)
            _register(connection, table, description)
        connection.commit()


def _write_features(connection: sqlite3.Connection, table: FeatureTable, stored: dict[str, pd.Index]) -> None:
    """Write a layer's features. `stored` has the shapes of each table so far, by row, and gains this one's.

    If an earlier table has all of its shapes, the layer is a view that joins its own values to them.
    """
    name = table.name
    fields = table.features.drop(columns="geometry")
    shapes = shapely.to_wkb(table.features.geometry.to_numpy())
    for owner, owned in stored.items():
        is_first = ~owned.duplicated()
        place = owned[is_first].get_indexer(shapes)
        if len(place) and (place >= 0).all():
            values = f"gpkgext_values_of_{name}"  # GIS programs list no table with this prefix
            _fill(connection, values, "shape INTEGER", (np.flatnonzero(is_first)[place] + 1).tolist(), fields)
            columns = "".join(f", own.{quoted(field)} AS {quoted(field)}" for field in fields)
            connection.execute(
                f"CREATE VIEW {quoted(name)} AS SELECT own.fid AS fid, shapes.geom AS geom{columns} "  # noqa: S608
                f"FROM {quoted(values)} AS own CROSS JOIN {quoted(owner)} AS shapes ON shapes.fid = own.shape"
            )
            return
    blobs = [None if wkb is None else _HEADER + wkb for wkb in shapes]
    _fill(connection, name, f"geom {geometry_type(table.features)}", blobs, fields)
    stored[name] = pd.Index(shapes, dtype=object)


def _fill(connection: sqlite3.Connection, name: str, first_column: str, first: list[Any], fields: pd.DataFrame) -> None:
    """Create and fill a table that has an id, then a column that is declared as `first_column`, and then the fields."""
    columns = "".join(f", {quoted(field)} {_TYPES.get(dtype.kind, 'TEXT')}" for field, dtype in fields.dtypes.items())
    connection.execute(
        f"CREATE TABLE {quoted(name)} (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, {first_column}{columns})"
    )
    rows = zip(first, *(fields[field].tolist() for field in fields), strict=True)
    placeholders = ", ?" * (1 + len(fields.columns))
    connection.executemany(f"INSERT INTO {quoted(name)} VALUES (NULL{placeholders})", rows)  # noqa: S608


def _register(connection: sqlite3.Connection, table: FeatureTable, description: str) -> None:
    """List a layer among the file's contents, with its geometry column and its style."""
    name, title, features, style = table
    shape_type = geometry_type(features)
    connection.execute(
        "INSERT INTO gpkg_contents "
        "(table_name, data_type, identifier, description, min_x, min_y, max_x, max_y, srs_id) "
        "VALUES (?, 'features', ?, ?, ?, ?, ?, ?, ?)",
        [name, title, description, *features.total_bounds.tolist(), _WGS84],
    )
    connection.execute("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?, 0, 0)", [name, shape_type, _WGS84])
    connection.execute("INSERT INTO layer_styles (f_table_name, styleQML) VALUES (?, ?)", [name, style])
