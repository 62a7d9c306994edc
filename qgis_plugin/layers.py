"""Loading the layers that `aeq-cmm` writes, and reading those that are open."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from itertools import chain, count
from pathlib import Path
from typing import Any, Callable, NamedTuple

from qgis.core import QgsProcessingContext, QgsProviderRegistry, QgsVectorLayer

_LAYERS = "SELECT table_name, identifier FROM layer_styles JOIN gpkg_contents ON table_name = f_table_name ORDER BY id"


class _Table(NamedTuple):
    """A layer in a GeoPackage."""

    place: int  # in its file, from the top down
    source: str
    title: str


def load(files: list[str], context: Any, wanted: Callable[[str], bool], taken: set[str]) -> list[str]:
    """Have QGIS add the GeoPackages' wanted layers when the run ends, under names not taken. Return their sources.

    Each file's first layer lies above any file's second, so that one scheme's zones do not cover another's links.
    """
    tables = sorted((table for file in files for table in _tables(file, wanted)), key=lambda table: table.place)
    ending = _free_ending([table.title for table in tables], taken)
    sources = []
    for place, table in enumerate(tables):
        height = len(tables) - place
        # QGIS stacks them in the order of their ids, which start with their first names. This reads the style too.
        layer = QgsVectorLayer(table.source, f"layer{height:04}", "ogr")
        layer.setName(table.title + ending)
        context.temporaryLayerStore().addMapLayer(layer)
        details = QgsProcessingContext.LayerDetails(layer.name(), context.project(), "LAYERS")
        details.forceName = True
        if hasattr(details, "layerSortKey"):  # from QGIS 3.32
            details.layerSortKey = height
        context.addLayerToLoadOnCompletion(layer.id(), details)
        sources.append(layer.source())
    return sources


def _tables(file: str, wanted: Callable[[str], bool]) -> list[_Table]:
    with closing(sqlite3.connect(file)) as connection:
        rows = [(name, title) for name, title in connection.execute(_LAYERS) if wanted(name)]
    return [_Table(place, f"{file}|layername={name}", title) for place, (name, title) in enumerate(rows)]


def _free_ending(titles: list[str], taken: set[str]) -> str:
    """Return an ending such as ' (2)' if an earlier run's layers have these titles, so that they can be told apart."""
    endings = chain([""], (f" ({number})" for number in count(2)))
    return next(ending for ending in endings if taken.isdisjoint(title + ending for title in titles))


def open_names(context: Any) -> set[str]:
    """Return the names of the project's layers."""
    return {layer.name() for layer in _open_layers(context)}


def open_files(context: Any) -> list[str]:
    """List the GeoPackages of the project's layers. QGIS would go on showing the old data of one that was replaced."""
    paths = {layer.source().partition("|")[0] for layer in _open_layers(context)}
    return sorted(path for path in paths if path.endswith(".gpkg"))


def unsaved_layers(context: Any, project: str) -> list[str]:
    """Name the layers of an AequilibraE project whose edits a run would not see."""
    edited = [layer for layer in _open_layers(context) if isinstance(layer, QgsVectorLayer) and layer.isModified()]
    return [layer.name() for layer in edited if Path(project).resolve() in _file_of(layer).resolve().parents]


def _open_layers(context: Any) -> list[Any]:
    return list(context.project().mapLayers().values()) if context.project() else []


def _file_of(layer: Any) -> Path:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return Path(parts.get("path") or "")
