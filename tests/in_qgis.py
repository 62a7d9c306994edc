"""Run by QGIS's own Python. It reads a job as JSON, and prints what QGIS made of it.

A job has a `folder` for scratch, and a `geopackage` to open, a `layer_list` to open, or a plugin `zip`, `algorithm`
and `parameters`. The plugin first selects the features of the layer `LINKS` that meet the expression `select`. With
`twice`, it runs again while the first run's layers are open. With an `answer`, QGIS has a window, and that button is
pressed when the plugin asks something. `open_names` are those of layers that the project has already. With `as_a_mac`,
the plugin takes the steps that it would on one. Its layers are listed from the bottom up. Layers are drawn in
Web Mercator, which is not their own coordinate system.
"""

import json
import os
import sys
import zipfile
from collections import Counter
from types import SimpleNamespace

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from qgis import core, utils
from qgis.PyQt.QtCore import QSize, QTimer
from qgis.PyQt.QtWidgets import QMessageBox

job = json.load(sys.stdin)
os.environ["QGIS_CUSTOM_CONFIG_PATH"] = os.environ["XDG_CONFIG_HOME"] = job["folder"]
application = core.QgsApplication([], "answer" in job)
application.initQgis()
MERCATOR = core.QgsCoordinateReferenceSystem("EPSG:3857")
core.QgsProject.instance().setCrs(MERCATOR)


def draw(layers, name):
    """Render some layers to a file. Returns its colours, counted, and the text of its labels."""
    settings, extent = core.QgsMapSettings(), layers[0].extent()
    settings.setLayers(layers)
    settings.setDestinationCrs(MERCATOR)
    settings.setOutputSize(QSize(700, 900))
    extent = extent.buffered(0.1 * max(extent.width(), extent.height(), 0.001))
    extent = settings.layerExtentToOutputExtent(
        layers[0], core.QgsRectangle(*job["extent"]) if "extent" in job else extent
    )
    settings.setExtent(extent)
    render = core.QgsMapRendererSequentialJob(settings)
    render.start()
    render.waitForFinished()
    image, placed = render.renderedImage(), render.takeLabelingResults()
    image.save(f"{job['folder']}/{name}.png")
    colours = Counter(image.pixel(x, y) & 0xFFFFFF for x in range(700) for y in range(0, 900, 2))
    return {
        "colours": [f"#{colour:06x}" for colour, count in colours.items() if count > 60],
        "centre": [round(value, -3) for value in (extent.center().x(), extent.center().y())],
        "specks": [f"#{colour:06x}" for colour, count in colours.items() if count > 5],
        "texts": [label.labelText for label in placed.labelsWithinRect(settings.visibleExtent())] if placed else [],
    }


def describe(layer):
    named, context = "name" in layer.fields().names(), core.QgsExpressionContext()
    rules, matched = layer.renderer().rootRule().children(), {}
    for rule in rules if "direction" in layer.fields().names() else ():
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

    pushWarning = pushInfo  # noqa: N815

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
    sys.path.append(f"{core.QgsApplication.pkgDataPath()}/python/plugins")
    import processing

    sys.modules["aeq_cmm_qgis.mac"].IS_MAC = job.get("as_a_mac", False)
    questions = answering(job["answer"]) if "answer" in job else []
    for name in job.get("open_names", ()):
        core.QgsProject.instance().addMapLayer(core.QgsVectorLayer("Point", name, "memory"))
    parameters = dict(job["parameters"])
    layers = {"LINKS", "NODES", "TRIPS", "ACCESS"} if job["algorithm"] != "import_model" else set()  # it takes files
    for key in layers & parameters.keys():  # a copy in memory has no file to read
        parameters[key] = core.QgsVectorLayer(parameters[key], key.lower()).materialize(core.QgsFeatureRequest())
    for key in {"LINKS", "ACCESS"} & parameters.keys():
        parameters[key].selectByExpression(job["select"])
    for _ in range(1 + job.get("twice", False)):
        context, feedback, outputs = core.QgsProcessingContext(), Feedback(), {}
        context.setProject(core.QgsProject.instance())
        try:
            name = f"aeq_cmm:{job['algorithm']}"
            outputs = processing.run(name, parameters, context=context, feedback=feedback, is_child_algorithm=True)
        except core.QgsProcessingException as error:
            feedback.errors.append(str(error))
        loaded = {
            details.name: context.takeResultLayer(key) for key, details in context.layersToLoadOnCompletion().items()
        }
        core.QgsProject.instance().addMapLayers(list(loaded.values()))
        parameters |= job.get("then", {})
    core.QgsSettings().sync()
    return {
        "outputs": outputs,
        "questions": questions,
        "profile": core.QgsApplication.qgisSettingsDirPath(),
        "homepage": utils.pluginMetadata("aeq_cmm_qgis", "homepage"),
        "layers": {name: describe(layer) for name, layer in loaded.items()},
        **{key: getattr(feedback, key) for key in ("lines", "errors", "steps")},
    }


def answering(button):
    """Press a button of each message box that opens, and list their texts."""
    questions, timer = [], QTimer(application)

    def press():
        if isinstance(box := application.activeModalWidget(), QMessageBox):
            questions.append(box.text())
            box.button(getattr(QMessageBox.StandardButton, button)).click()

    utils.iface = SimpleNamespace(mainWindow=lambda: None)
    timer.timeout.connect(press)
    timer.start(50)
    return questions


if "zip" in job:
    json.dump(run_plugin(), sys.stdout)
else:
    json.dump(open_layers(job["geopackage"]) if "geopackage" in job else open_list(job["layer_list"]), sys.stdout)
sys.stdout.flush()
os._exit(0)  # QGIS can crash while Python tears its objects down
