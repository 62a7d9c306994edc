"""Reading which of a project's links or nodes are selected on the map."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsFeatureRequest, QgsProcessingException, QgsVectorLayer

WAYS = {"as the features have it": "", "AB only": "AB", "BA only": "BA"}
_SAME_PLACE = 0.0003  # degrees, or about 30 m


def selected_links(layer: Any, way: str) -> str:
    """Return the selected features as in '29AB,48'. Only QGIS's main thread may read them."""
    if layer is None or layer.fields().lookupField("link_id") < 0:
        raise QgsProcessingException("Choose a layer that has the field link_id, such as the links or the flows.")
    if not layer.selectedFeatureCount():
        raise QgsProcessingException(f"Nothing is selected in '{layer.name()}'. Select some links on the map first.")
    terms = {_term(feature, way) for feature in layer.selectedFeatures()}
    return ",".join(sorted(terms, key=lambda term: (int(term.rstrip("AB")), term)))


def selected_joint(layer: Any, project: str, context: Any) -> tuple[str, str]:
    """Return 'node' or 'link', and the id of the one that is selected. Both directions of a link count as one."""
    kind = next((kind for kind in ("link", "node") if layer and layer.fields().lookupField(f"{kind}_id") >= 0), None)
    if kind is None:
        raise QgsProcessingException(
            "Choose a layer that has the field node_id or link_id, such as the nodes or links."
        )
    ids = {re.sub(r"\.0$", "", str(feature[f"{kind}_id"])) for feature in layer.selectedFeatures()}
    if len(ids) != 1:
        raise QgsProcessingException(
            f"{len(ids) or 'No'} {kind}s are selected in '{layer.name()}'. Select the one that the access joins."
        )
    joint_id = ids.pop()
    if not joint_id.isdecimal():
        raise QgsProcessingException(f"The selected feature has the {kind}_id '{joint_id}', which is no {kind}'s.")
    check_places(layer, project, context, kind)
    return kind, joint_id


def _term(feature: Any, way: str) -> str:
    """A `direction` of 1 or -1 is one way, in the project's links and in our layers alike."""
    values = {name.lower(): value for name, value in zip(feature.fields().names(), feature.attributes())}
    link = re.fullmatch(r"([0-9]+)(\.0)?", str(values["link_id"]))
    if not link:
        raise QgsProcessingException(f"A selected feature has the link_id '{values['link_id']}', which is no link's.")
    direction = values.get("direction")
    return link[1] + (way or ("AB" if direction == 1 else "BA" if direction == -1 else ""))


def check_places(layer: Any, project: str, context: Any, kind: str = "link") -> None:
    """Refuse selected links or nodes whose ids lie elsewhere in the project, as in another model's layer."""
    stored = QgsVectorLayer(f"{Path(project, 'project_database.sqlite')}|layername={kind}s", f"{kind}s", "ogr")
    if not stored.isValid():
        return  # the command says what is wrong with the project
    key = f"{kind}_id"
    request = QgsFeatureRequest().setDestinationCrs(stored.crs(), context.transformContext())
    shapes = {int(float(feature[key])): feature.geometry() for feature in layer.getSelectedFeatures(request)}
    for feature in stored.getFeatures(f"{key} IN ({', '.join(map(str, shapes))})"):
        shape = shapes[feature[key]]
        if shape.isNull():
            continue
        middle = shape.interpolate(shape.length() / 2) if kind == "link" else shape
        if middle.distance(feature.geometry()) > _SAME_PLACE:
            raise QgsProcessingException(
                f"{kind.capitalize()} {feature[key]} of '{layer.name()}' is not where the project has that {kind}, so "
                f"the layer has other ids. Select the {kind}s in this project's own {kind}s or flows."
            )
