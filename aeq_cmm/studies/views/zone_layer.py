"""The layer of who wins and who loses."""

import geopandas as gpd
import numpy as np
import shapely

from aeq_cmm.errors import amount
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.views.layers import Label, Layer, Rule

_BETTER, _WORSE, _SAME = ("#1b7837", "#a6dba0"), ("#762a83", "#c2a5cf"), "#f7f7f7"  # much, and somewhat
_MUCH, _SOME = 0.4, 0.02  # shares of the largest benefit or loss
_NOISE = 1e-6  # the share of all vehicle-time below which a benefit is rounding
_DISC = 0.005  # a radius, as a share of the map's width or height


def zone_layer(comparison: Comparison, zones: gpd.GeoDataFrame) -> Layer:
    """Polygons shaded by benefit, or points that are also sized by it."""
    full = max(float(zones.benefit.abs().max()), _NOISE * comparison.a.totals["vehicle_time"]) or 1.0
    much, some = (float(f"{share * full:.1g}") for share in (_MUCH, _SOME))
    size, unit = f'2 + 6 * sqrt(abs("benefit") / {full!r})', f"vehicle-{comparison.time_unit or 'time'}"
    high, between = f"over {amount(much)} {unit}", f"{amount(some)} to {amount(much)}"
    rules = [
        Rule(f"better off by {high}", _BETTER[0], f'"benefit" > {much}', size),
        Rule(f"better off by {between}", _BETTER[1], f'"benefit" > {some} AND "benefit" <= {much}', size),
        Rule("little change", _SAME, f'abs("benefit") <= {some}', size),
        Rule(f"worse off by {between}", _WORSE[1], f'"benefit" < {-some} AND "benefit" >= {-much}', size),
        Rule(f"worse off by {high}", _WORSE[0], f'"benefit" < {-much}', size),
    ]
    label = Label("'zone ' || zone_id", f'abs("benefit") > {some}', f"({size}) / 2")
    title = f"Benefit by zone ({comparison.name})"
    return Layer("zones", title, _of_one_type(zones), rules, '-abs("benefit")', label, True, comparison.time_unit)


def _of_one_type(zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """QGIS would split a table of both into two layers. So among polygons, a point becomes a small disc."""
    if (zones.geom_type.dropna() == "Point").all():
        return zones
    west, south, east, north = zones.total_bounds
    radius, shapes = _DISC * max(east - west, north - south), np.full(len(zones), None)
    for place, shape in enumerate(zones.geometry):
        if shape is not None:
            area = shape.buffer(radius) if shape.geom_type == "Point" else shape
            shapes[place] = shapely.multipolygons(shapely.get_parts(area))
    return zones.set_geometry(shapes, crs=zones.crs)
