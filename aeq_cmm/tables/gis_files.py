"""Reading one layer of a GIS file."""

from pathlib import Path

import geopandas as gpd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.common.wording import first_few, spelt, suggest


def read_layer(path: Path, layer: str | None, key: str = "layer") -> gpd.GeoDataFrame:
    """Read a file's only layer, or the one that the user has named under `key`. A DBF file has no geometry."""
    shield_gdal()
    try:
        layers = gpd.list_layers(path)
        names = (layers.dropna() if len(layers) > 1 else layers).name.tolist()  # a table of styles is no layer
        if layer is None and len(names) != 1:
            listed = f"the layers {first_few(names, len(names))}. Name one under '{key}'" if names else "no features"
            raise InputError(f"{path.name} has {listed}.")
        name = names[0] if layer is None else spelt(layer, names)
        if name is None:
            raise InputError(f"{path.name} has no layer '{layer}'. {suggest(layer, names)}")
        return gpd.read_file(path, layer=name)
    except (RuntimeError, UnicodeError) as error:  # all of pyogrio's errors are the first
        raise InputError(f"{path.name} cannot be read as a GIS file: {error}") from error
