"""Reading which of a project's links are selected on the map."""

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


def _term(feature: Any, way: str) -> str:
    """A `direction` of 1 or -1 is one way, in the project's links and in our layers alike."""
    values = {name.lower(): value for name, value in zip(feature.fields().names(), feature.attributes())}
    link = re.fullmatch(r"([0-9]+)(\.0)?", str(values["link_id"]))
    if not link:
        raise QgsProcessingException(f"A selected feature has the link_id '{values['link_id']}', which is no link's.")
    direction = values.get("direction")
    return link[1] + (way or ("AB" if direction == 1 else "BA" if direction == -1 else ""))


def check_places(layer: Any, project: str, context: Any) -> None:
    """Refuse a selection whose ids belong to other roads in the project, as those of another model's layer would."""
    links = QgsVectorLayer(f"{Path(project, 'project_database.sqlite')}|layername=links", "links", "ogr")
    if not links.isValid():
        return  # the command says what is wrong with the project
    request = QgsFeatureRequest().setDestinationCrs(links.crs(), context.transformContext())
    lines = {int(float(feature["link_id"])): feature.geometry() for feature in layer.getSelectedFeatures(request)}
    for link in links.getFeatures(f"link_id IN ({', '.join(map(str, lines))})"):
        line = lines[link["link_id"]]
        if not line.isNull() and line.interpolate(line.length() / 2).distance(link.geometry()) > _SAME_PLACE:
            raise QgsProcessingException(
                f"Link {link['link_id']} of '{layer.name()}' is not where the project has that link, so the layer "
                "has other ids. Select the links in this project's own links or flows."
            )
