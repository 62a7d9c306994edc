"""Which AequilibraE is where. Version 1 cannot open the projects that 2 makes, and 2 must upgrade those of 1."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Iterable

from qgis.core import QgsApplication

REQUIREMENTS = {1: "aequilibrae<2", 2: "aequilibrae>=2,<3"}  # for pip, by major version


def of_qaequilibrae() -> int | None:
    """Return the major version that QAequilibraE uses, even if that plugin is not loaded, or None if there is none."""
    own_packages = Path(QgsApplication.qgisSettingsDirPath(), "python", "plugins", "qaequilibrae", "packages")
    return version_in([own_packages, *map(Path, sys.path)])


def version_in(folders: Iterable[Path]) -> int | None:
    """Return the major version in the first of these folders of packages that has one."""
    found = (major for folder in folders for major in REQUIREMENTS if any(folder.glob(f"aequilibrae-{major}.*-info")))
    return next(found, None)
