"""Loading the layers that `aeq-cmm` writes, and reading those that are open."""

from __future__ import annotations

import re
import sqlite3
from contextlib import closing
from typing import Any, Callable

from qgis.core import QgsProcessingContext, QgsProcessingException, QgsVectorLayer

WAYS = {"as the features have it": "", "AB only": "AB", "BA only": "BA"}
_LAYERS = "SELECT table_name, identifier FROM layer_styles JOIN gpkg_contents ON table_name = f_table_name ORDER BY id"


def load(file: str, context: Any, wanted: Callable[[str], bool]) -> list[str]:
    """Have QGIS add a GeoPackage's wanted layers when the run ends, with the first on top. Return their sources."""
    with closing(sqlite3.connect(file)) as connection:
        tables = [row for row in connection.execute(_LAYERS) if wanted(row[0])]
    sources = []
    for place, (table, title) in enumerate(tables):
        # QGIS stacks them in the order of their ids, which start with their first names. This reads the style too.
        layer = QgsVectorLayer(f"{file}|layername={table}", f"layer{len(tables) - place:04}", "ogr")
        layer.setName(title)
        context.temporaryLayerStore().addMapLayer(layer)
        details = QgsProcessingContext.LayerDetails(title, context.project(), "LAYERS")
        details.forceName = True
        if hasattr(details, "layerSortKey"):  # from QGIS 3.32
            details.layerSortKey = len(tables) - place
        context.addLayerToLoadOnCompletion(layer.id(), details)
        sources.append(layer.source())
    return sources


def open_files(context: Any) -> list[str]:
    """List the GeoPackages of the project's layers. QGIS would go on showing the old data of one that was replaced."""
    layers = context.project().mapLayers().values() if context.project() else []
    paths = {layer.source().partition("|")[0] for layer in layers}
    return sorted(path for path in paths if path.endswith(".gpkg"))


def selected_links(layer: Any, way: str) -> str:
    """Return the selected features as in '29AB,48'. Only QGIS's main thread may read them."""
    if layer is None or layer.fields().lookupField("link_id") < 0:
        raise QgsProcessingException("Choose a layer that has the field link_id, such as the links or the flows.")
    if not layer.selectedFeatureCount():
        raise QgsProcessingException(f"Nothing is selected in '{layer.name()}'. Select some links on the map first.")
    terms = {_term(feature, way) for feature in layer.selectedFeatures()}
    return ",".join(sorted(terms, key=lambda term: (int(term.rstrip("AB")), term)))


def _term(feature: Any, way: str) -> str:
    """A `direction` of 1 or -1 is one way, in the project's links and in our layers alike."""
    values = {name.lower(): value for name, value in zip(feature.fields().names(), feature.attributes())}
    link = re.fullmatch(r"([0-9]+)(\.0)?", str(values["link_id"]))
    if not link:
        raise QgsProcessingException(f"A selected feature has the link_id '{values['link_id']}', which is no link's.")
    direction = values.get("direction")
    return link[1] + (way or ("AB" if direction == 1 else "BA" if direction == -1 else ""))
