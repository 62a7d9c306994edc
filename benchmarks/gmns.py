"""Importing GMNS folders and shapefiles."""

import logging
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import aeq_cmm
from aeq_cmm.common.spatialite import shield_gdal

from measure import Row, at_most, in_fresh_process, peak_megabytes


def gmns_import(folder: Path) -> Iterator[Row]:
    """The specification's example, if it is in NETWORKS/Lima, and street grids of two sizes."""
    if (folder / "Lima").is_dir():
        yield at_most("Seconds to import Lima", in_fresh_process(_cost, folder / "Lima")[0], 20, "with its movements")
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (in_fresh_process(_cost, _grid(Path(scratch, str(side)), side)) for side in (50, 158))
    for what, unit, one, ten in zip(("time", "added memory"), ("s", "MB"), small, large, strict=True):
        yield at_most(f"Ten times the GMNS files: {what}", ten / one, 12, f"{ten:.1f} {unit} against {one:.1f} {unit}")


def _cost(source: Path) -> tuple[float, float]:
    logging.getLogger("aeq_cmm").setLevel(logging.ERROR)
    function = aeq_cmm.import_gmns
    with tempfile.TemporaryDirectory() as scratch:
        start, before = time.perf_counter(), peak_megabytes()
        function(source, Path(scratch, "project"))
        return time.perf_counter() - start, peak_megabytes() - before


def _grid(folder: Path, side: int) -> Path:
    """Links, movements and OD pairs all grow with the square of the side."""
    folder.mkdir()
    node, random = np.arange(side * side).reshape(side, side) + 1, np.random.default_rng(0)
    y, x = np.indices(node.shape).reshape(2, -1) / 1000
    zones = random.choice(node.ravel(), 2 * side, replace=False)
    nodes = pd.DataFrame({"node_id": node.ravel(), "x_coord": x, "y_coord": y})
    nodes["zone_id"] = nodes.node_id.where(nodes.node_id.isin(zones))
    one, other = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
    links = pd.DataFrame({"from_node_id": np.append(one, other), "to_node_id": np.append(other, one)})
    links["link_id"] = [f"{a} {b}" for a, b in zip(links.from_node_id, links.to_node_id, strict=True)]
    ends = zip(links.from_node_id - 1, links.to_node_id - 1, strict=True)
    links["geometry"] = [f"LINESTRING ({x[a]} {y[a]}, {x[b]} {y[b]})" for a, b in ends]
    turns = links.merge(links, left_on="to_node_id", right_on="from_node_id").sample(frac=0.7, random_state=0)
    tables = {
        "node": nodes,
        "link": links.assign(directed=1, length=111, free_speed=50, capacity=900, lanes=1),
        "movement": pd.DataFrame(
            {"node_id": turns.to_node_id_x, "ib_link_id": turns.link_id_x, "ob_link_id": turns.link_id_y, "penalty": 6}
        ),
        "demand": pd.MultiIndex.from_product([zones, zones], names=["o_zone_id", "d_zone_id"])
        .to_frame()
        .assign(volume=1),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def gis_import(_: Path) -> Iterator[Row]:
    """A street grid of 151,000 links and 1,000 zones, as a shapefile with Cube's headings. The check is included."""
    with tempfile.TemporaryDirectory() as scratch:
        in_fresh_process(_write_shapefile, Path(scratch), 195)
        seconds, megabytes = in_fresh_process(_gis_cost, Path(scratch))
    yield at_most("Seconds to import 151,000 links", seconds, 60, "with a million OD pairs")
    yield at_most("Its peak memory, MB", megabytes, 2000, "of the whole process")


def _gis_cost(folder: Path) -> tuple[float, float]:
    logging.getLogger("aeq_cmm").setLevel(logging.ERROR)
    start = time.perf_counter()
    aeq_cmm.import_gis(folder / "links.shp", folder / "project", demand=folder / "demand.csv")
    return time.perf_counter() - start, peak_megabytes()


def _write_shapefile(folder: Path, side: int) -> None:
    node = np.random.default_rng(0).permutation(side * side).reshape(side, side) + 1
    place = np.zeros((side * side + 1, 2))
    place[node.ravel()] = 10 + np.indices(node.shape).reshape(2, -1).T / 1000
    one, other = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
    tail, head = np.append(one, other), np.append(other, one)
    fields = {"A": tail, "B": head, "DISTANCE": 0.111, "SPEED": 50, "CAPACITY": 900, "LANES": 1, "NAME": "Main Street"}
    lines = shapely.linestrings(np.stack([place[tail], place[head]], axis=1))
    shield_gdal()
    gpd.GeoDataFrame(fields, geometry=lines, crs=4326).to_file(folder / "links.shp")
    pairs = pd.MultiIndex.from_product([range(1, 1001)] * 2, names=["I", "J"]).to_frame()
    pairs.assign(TRIPS=0.5).to_csv(folder / "demand.csv", index=False)
