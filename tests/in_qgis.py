"""Run by QGIS's own Python. It reads a job as JSON, and prints what QGIS made of it.

A job has a `folder` for scratch, and a `geopackage` to open, a `layer_list` to open, or a plugin `zip`, `algorithm`
and `parameters`. The plugin first selects the features of the layer `LINKS` that meet the expression `select`.
"""

import json
import os
import sys
import zipfile
from collections import Counter

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from qgis import core, utils
from qgis.PyQt.QtCore import QSize

job = json.load(sys.stdin)
application = core.QgsApplication([], False, job["folder"])
application.initQgis()


def draw(layers, name):
    """Render some layers to a file. Returns its colours, counted, and the text of its labels."""
    settings, extent = core.QgsMapSettings(), layers[0].extent()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[0].crs())
    settings.setOutputSize(QSize(700, 900))
    extent = extent.buffered(0.1 * max(extent.width(), extent.height()))
    settings.setExtent(core.QgsRectangle(*job["extent"]) if "extent" in job else extent)
    render = core.QgsMapRendererSequentialJob(settings)
    render.start()
    render.waitForFinished()
    image, placed = render.renderedImage(), render.takeLabelingResults()
    image.save(f"{job['folder']}/{name}.png")
    colours = Counter(image.pixel(x, y) & 0xFFFFFF for x in range(700) for y in range(0, 900, 2))
    return {
        "colours": [f"#{colour:06x}" for colour, count in colours.items() if count > 60],
        "specks": [f"#{colour:06x}" for colour, count in colours.items() if count > 5],
        "texts": [label.labelText for label in placed.labelsWithinRect(settings.visibleExtent())],
    }


def describe(layer):
    named, context = "name" in layer.fields().names(), core.QgsExpressionContext()
    rules, matched = layer.renderer().rootRule().children(), {}
    for rule in rules if "link_id" in layer.fields().names() else ():
        request = core.QgsFeatureRequest(core.QgsExpression(rule.filterExpression() or "true"), context)
        matched[rule.label()] = sorted(link["link_id"] * link["direction"] for link in layer.getFeatures(request))
    return draw([layer], layer.source().rpartition("=")[2]) | {
        "features": layer.featureCount(),
        "crs": layer.crs().authid(),
        "labels": [rule.label() for rule in rules],
        "matched": matched,
        "aliases": {field.name(): field.alias() for field in layer.fields()},
        "names": [feature["name"] for feature in layer.getFeatures() if feature["name"]] if named else [],
    }


def open_list(path):
    """The layers from the top down, as the layer panel has them."""
    project = core.QgsProject.instance()
    assert core.QgsLayerDefinition.loadLayerDefinition(path, project, project.layerTreeRoot())[0]
    nodes = project.layerTreeRoot().findLayers()
    draw([node.layer() for node in nodes if node.isVisible()], "map")
    return {node.name(): describe(node.layer()) | {"shown": node.isVisible()} for node in nodes}


def open_layers(path):
    names = [part.name() for part in core.QgsProviderRegistry.instance().querySublayers(path)]
    return {name: describe(core.QgsVectorLayer(f"{path}|layername={name}")) for name in names if name != "layer_styles"}


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.errors, self.steps = [], [], []

    def pushInfo(self, line):  # noqa: N802
        self.lines.append(line)
        self.steps.append(self.progress())
        if line.startswith(job.get("cancel_at", "\0")):
            self.cancel()

    def reportError(self, error, fatal=False):  # noqa: N802
        self.errors.append(error)


def run_plugin():
    with zipfile.ZipFile(job["zip"]) as archive:
        archive.extractall(job["folder"])
    sys.path.insert(0, job["folder"])
    utils.plugin_paths = [job["folder"]]
    utils.updateAvailablePlugins()
    assert utils.loadPlugin("aeq_cmm_qgis")
    assert utils.startProcessingPlugin("aeq_cmm_qgis")
    algorithm = application.processingRegistry().createAlgorithmById(f"aeq_cmm:{job['algorithm']}")
    context, feedback = core.QgsProcessingContext(), Feedback()
    context.setProject(core.QgsProject.instance())
    if "LINKS" in job["parameters"]:
        links = job["parameters"]["LINKS"] = core.QgsVectorLayer(job["parameters"]["LINKS"], "links")
        links.selectByExpression(job["select"])
    outputs, _ = algorithm.run(job["parameters"], context, feedback)
    loaded = context.layersToLoadOnCompletion()
    layers = {details.name: describe(context.getMapLayer(key)) for key, details in loaded.items()}
    return {
        "outputs": outputs,
        "layers": layers,
        **{key: getattr(feedback, key) for key in ("lines", "errors", "steps")},
    }


if "zip" in job:
    json.dump(run_plugin(), sys.stdout)
else:
    json.dump(open_layers(job["geopackage"]) if "geopackage" in job else open_list(job["layer_list"]), sys.stdout)
sys.stdout.flush()
os._exit(0)  # QGIS can crash while Python tears its objects down
