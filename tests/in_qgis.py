"""Run by QGIS's own Python. It reads a job as JSON, and prints what QGIS made of it.

A job has a `folder` for scratch, and either a `geopackage` to open or a plugin `zip`, `algorithm` and `parameters`.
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


def describe(layer):
    """Render a layer to a file, and count its colours."""
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setOutputSize(QSize(700, 900))
    settings.setExtent(layer.extent().buffered(0.1 * max(layer.extent().width(), layer.extent().height())))
    render = core.QgsMapRendererSequentialJob(settings)
    render.start()
    render.waitForFinished()
    image = render.renderedImage()
    image.save(f"{job['folder']}/{layer.source().rpartition('=')[2]}.png")
    colours = Counter(image.pixel(x, y) & 0xFFFFFF for x in range(0, 700, 2) for y in range(0, 900, 2))
    named = "name" in layer.fields().names()
    return {
        "features": layer.featureCount(),
        "crs": layer.crs().authid(),
        "labels": [rule.label() for rule in layer.renderer().rootRule().children()],
        "colours": [f"#{colour:06x}" for colour, count in colours.items() if count > 30],
        "names": [feature["name"] for feature in layer.getFeatures() if feature["name"]] if named else [],
    }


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
    outputs, _ = algorithm.run(job["parameters"], context, feedback)
    loaded = context.layersToLoadOnCompletion()
    layers = {details.name: describe(context.getMapLayer(key)) for key, details in loaded.items()}
    return {
        "outputs": outputs,
        "layers": layers,
        **{key: getattr(feedback, key) for key in ("lines", "errors", "steps")},
    }


json.dump(open_layers(job["geopackage"]) if "geopackage" in job else run_plugin(), sys.stdout)
sys.stdout.flush()
os._exit(0)  # QGIS can crash while Python tears its objects down
