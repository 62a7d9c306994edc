"""Loading the layers that `aeq-cmm` writes, and reading those that are open."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingContext, QgsProviderRegistry, QgsVectorLayer

_LAYERS = "SELECT table_name, identifier FROM layer_styles JOIN gpkg_contents ON table_name = f_table_name ORDER BY id"


def load(file: str, context: Any, wanted: Callable[[str], bool]) -> list[str]:
    """Have QGIS add a GeoPackage's wanted layers when the run ends, with the first on top. Return their sources."""
    with closing(sqlite3.connect(file)) as connection:
        tables = [(table, title + _copy_number(file)) for table, title in connection.execute(_LAYERS) if wanted(table)]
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


def unsaved_layers(context: Any, project: str) -> list[str]:
    """Name the layers of an AequilibraE project whose edits a run would not see."""
    layers = context.project().mapLayers().values() if context.project() else []
    edited = [layer for layer in layers if isinstance(layer, QgsVectorLayer) and layer.isModified()]
    return [layer.name() for layer in edited if Path(project).resolve() in _file_of(layer).resolve().parents]


def _file_of(layer: Any) -> Path:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return Path(parts.get("path") or "")


def _copy_number(file: str) -> str:
    """Return ' (2)' for `base-2.gpkg` if `base.gpkg` is beside it, so that the two files' layers can be told apart."""
    first, _, number = Path(file).stem.rpartition("-")
    return f" ({number})" if number.isdigit() and Path(file).with_name(f"{first}.gpkg").exists() else ""
