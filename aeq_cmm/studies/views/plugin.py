"""Packing the QGIS plugin."""

import json
import sys
import zipfile
from importlib import import_module
from pathlib import Path

from aeq_cmm.common.files import PathLike, replacing
from aeq_cmm.common.resources import shipped
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.search.generators import ALL, METHODS, SAMPLED

_FOLDER = "aeq_cmm_qgis"


def pack_qgis_plugin(path: PathLike) -> Path:
    """Write a zip for QGIS's "Install from ZIP". By default, that plugin runs `aeq-cmm` with the current Python."""
    source = shipped("qgis_plugin")
    version = import_module("aeq_cmm").__version__
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(source.glob("*.py")):
            archive.writestr(f"{_FOLDER}/{file.name}", file.read_bytes())
        metadata = (source / "metadata.txt").read_text(encoding="utf-8")
        archive.writestr(f"{_FOLDER}/metadata.txt", f"{metadata}version={version}\n")
        methods = list(dict.fromkeys([SAMPLED, ALL, *METHODS]))
        packed = {"format_version": 1, "python": sys.executable, "algorithms": list(MODELS), "methods": methods}
        archive.writestr(f"{_FOLDER}/packed.json", json.dumps(packed))
    return Path(path)
