"""How reading users' files grows with their size."""

import logging
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.importers.model_files import ModelFiles
from aeq_cmm.importers.readers import Options, read_model
from aeq_cmm.tables.demand import read_demand

from measure import Row, at_most, in_fresh_process, peak_megabytes


def table_reader(_: Path) -> Iterator[Row]:
    """Demand of 200,000 and of 2 million OD pairs, in each form of table and of text matrix."""
    with tempfile.TemporaryDirectory() as scratch:
        for form in ("list", "list with decimal commas", "square", "in Parquet", "of Visum", "of EMME"):
            yield from _growth(
                f"Demand {form}", *(_reading(Path(scratch, "od.csv"), form, zones) for zones in (447, 1414))
            )


def model_readers(_: Path) -> Iterator[Row]:
    """Grids of about 20,000 and 200,000 link directions, read as far as the tables that a project is written from."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, write in {"Visum": _visum, "EMME": _emme, "OSMnx": _osmnx}.items():
            folders = {side: Path(scratch, f"{name}{side}") for side in (71, 224)}
            for folder in folders.values():
                folder.mkdir()
                (folder / "map.yml").write_text("links: {capacity: ul1, speed: ul2}" if name == "EMME" else "{}")
            yield from _growth(
                name, *(in_fresh_process(_read_model, write(at, *_grid(side))) for side, at in folders.items())
            )


def _growth(subject: str, small: tuple[float, float], large: tuple[float, float]) -> Iterator[Row]:
    for what, unit, before, after in zip(("processor time", "added memory"), ("s", "MB"), small, large, strict=True):
        detail = f"{before:.3g} {unit} to {after:.3g} {unit}"
        yield at_most(f"{subject}: {what} at ten times the size", after / before, 13, detail)


def _grid(side: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return nodes that lie 100 m apart, and a row for each direction of each street."""
    number = np.arange(side * side).reshape(side, side) + 1
    nodes = pd.DataFrame({"n": number.ravel(), "x": (number.ravel() - 1) % side, "y": (number.ravel() - 1) // side})
    pairs = ((number[:, :-1], number[:, 1:]), (number[:-1], number[1:]))
    streets = pd.concat([pd.DataFrame({"a": a.ravel(), "b": b.ravel()}) for a, b in pairs], ignore_index=True)
    streets["no"] = streets.index + 1
    links = pd.concat([streets, streets.rename(columns={"a": "b", "b": "a"})], ignore_index=True)
    return nodes.assign(x=500_000 + 100 * nodes.x, y=100 * nodes.y), links


def _visum(folder: Path, nodes: pd.DataFrame, links: pd.DataFrame) -> Path:
    turns = links.merge(links, left_on="b", right_on="a").query("a_x != b_y")
    lines = ["$VISION", "$VERSION:VERSNR;FILETYPE;LANGUAGE;UNIT", "10.000;Net;ENG;KM", "$NODE:NO;XCOORD;YCOORD"]
    lines += [f"{node.n};{node.x};{node.y}" for node in nodes.itertuples()]
    lines += ["$LINK:NO;FROMNODENO;TONODENO;TSYSSET;LENGTH;CAPPRT;V0PRT"]
    lines += [f"{link.no};{link.a};{link.b};CAR;0.100km;900;50km/h" for link in links.itertuples()]
    lines += ["$TURN:FROMNODENO;VIANODENO;TONODENO;TSYSSET;T0PRT"]
    lines += [f"{turn.a_x};{turn.b_x};{turn.b_y};CAR;{turn.Index % 3}s" for turn in turns.itertuples()]
    (folder / "grid.net").write_text("\n".join(lines))
    return folder / "grid.net"


def _emme(folder: Path, nodes: pd.DataFrame, links: pd.DataFrame) -> Path:
    lines = ["t nodes", *(f"a {node.n} {node.x} {node.y}" for node in nodes.itertuples()), "t links"]
    lines += [f"a {link.a} {link.b} 0.1 c 1 1 1 900 50 0" for link in links.itertuples()]
    (folder / "grid.txt").write_text("\n".join(lines))
    return folder / "grid.txt"


def _osmnx(folder: Path, nodes: pd.DataFrame, links: pd.DataFrame) -> Path:
    shield_gdal()
    places = nodes[["x", "y"]].to_numpy()
    lines = shapely.linestrings(np.stack([places[links.a - 1], places[links.b - 1]], axis=1))
    tags = {"highway": "primary", "oneway": False, "lanes": "2", "maxspeed": "50", "length": 100.0}
    layers = {
        "edges": gpd.GeoDataFrame({"u": links.a, "v": links.b} | tags, geometry=lines, crs=32631),
        "nodes": gpd.GeoDataFrame({"osmid": nodes.n}, geometry=shapely.points(places), crs=32631),
    }
    for name, layer in layers.items():
        layer.to_file(folder / "grid.gpkg", layer=name)
    return folder / "grid.gpkg"


def _read_model(path: Path) -> tuple[float, float]:
    logging.disable(logging.WARNING)
    memory, start = peak_megabytes(), time.process_time()
    read_model(ModelFiles(path), Options(path.with_name("map.yml"), "EPSG:32631"))
    return time.process_time() - start, peak_megabytes() - memory


def _reading(path: Path, form: str, zones: int) -> tuple[float, float]:
    zone_id = np.arange(1, zones + 1)
    square = pd.DataFrame(np.random.default_rng(0).exponential(20, (zones, zones)).round(3), zone_id, zone_id)
    table = square if form == "square" else square.stack().rename_axis(["origin", "destination"]).rename("trips")
    if form == "in Parquet":
        table.reset_index().to_parquet(path)
    elif form == "of Visum":
        path.write_text("$O;D3\n0 24\n1\n" + table.to_csv(sep=" ", header=False))
    elif form == "of EMME":
        rows = (f"{origin} {destination}:{trips}" for (origin, destination), trips in table.items())
        path.write_text("\n".join(["t matrices", "a matrix=mf1 cars 0 'Cars'", *rows]))
    else:
        table.to_csv(path, **({"sep": ";", "decimal": ","} if "commas" in form else {}))
    seconds, megabytes, total = in_fresh_process(_read, path, zone_id)
    np.testing.assert_allclose(total, square.to_numpy().sum())
    return seconds, megabytes


def _read(path: Path, zone_id: np.ndarray) -> tuple[float, float, float]:
    memory, start = peak_megabytes(), time.process_time()
    demand = read_demand(path, None, zone_id)
    return time.process_time() - start, peak_megabytes() - memory, demand.sum()
