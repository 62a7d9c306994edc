"""The layer of who wins and who loses."""

import geopandas as gpd
import numpy as np
import shapely

from aeq_cmm.common.wording import amount
from aeq_cmm.reports.gis.styles import Label, Layer, Rule
from aeq_cmm.results.comparison import Comparison, quoted_column

_MUCH_BETTER, _BETTER = "#1b7837", "#a6dba0"
_MUCH_WORSE, _WORSE = "#762a83", "#c2a5cf"
_SAME = "#f7f7f7"
_LARGE, _SMALL = 0.4, 0.02  # where the colour changes, as shares of the largest benefit or loss
_NOISE = 1e-6  # the share of all vehicle-time below which a benefit is rounding
_DISC = 0.005  # the radius of the disc that stands for a point, as a share of the map's width or height


def zone_layer(comparison: Comparison, zones: gpd.GeoDataFrame) -> Layer:
    """Return a layer of zones shaded by the benefit to quote. If the zones are points, they are also sized by it."""
    field = quoted_column(comparison)
    full = max(float(zones[field].abs().max()), _NOISE * comparison.a.totals["vehicle_time"]) or 1.0
    large, small = (float(f"{share * full:.1g}") for share in (_LARGE, _SMALL))
    size = f'2 + 6 * sqrt(abs("{field}") / {full!r})'
    unit = f"vehicle-{comparison.time_unit or 'time'}"
    over = f"over {amount(large)} {unit}"
    between = f"{amount(small)} to {amount(large)}"
    rules = [
        Rule(f"better off by {over}", _MUCH_BETTER, f'"{field}" > {large}', size),
        Rule(f"better off by {between}", _BETTER, f'"{field}" > {small} AND "{field}" <= {large}', size),
        Rule("little change", _SAME, f'abs("{field}") <= {small}', size),
        Rule(f"worse off by {between}", _WORSE, f'"{field}" < {-small} AND "{field}" >= {-large}', size),
        Rule(f"worse off by {over}", _MUCH_WORSE, f'"{field}" < {-large}', size),
    ]
    return Layer(
        name="zones",
        title=f"Benefit by zone ({comparison.name})",
        features=_with_one_geometry_type(zones),
        rules=rules,
        order=f'-abs("{field}")',
        label=Label("'zone ' || zone_id", f'abs("{field}") > {small}', f"({size}) / 2"),
        shown=True,
        time_unit=comparison.time_unit,
    )


def _with_one_geometry_type(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Turn points that are among polygons into small discs, since QGIS would split a mixed table into two layers."""
    if (zones.geom_type.dropna() == "Point").all():
        return zones
    west, south, east, north = zones.total_bounds
    radius = _DISC * max(east - west, north - south)
    shapes = np.full(len(zones), None)
    for row, shape in enumerate(zones.geometry):
        if shape is not None:
            area = shape.buffer(radius) if shape.geom_type == "Point" else shape
            shapes[row] = shapely.multipolygons(shapely.get_parts(area))
    return zones.set_geometry(shapes, crs=zones.crs)
