"""Leaving a commented study file in a project."""

from pathlib import Path

from aeq_cmm.common.files import write_file
from aeq_cmm.common.resources import shipped
from aeq_cmm.data.study_file.config import FILE_NAME


def add_study_file(root: Path, template: Path | None = None) -> None:
    """Write a template's study file, or else the general one, unless the project has one."""
    source = template / FILE_NAME if template else None
    if source is None or not source.exists():
        source = shipped("project_templates") / FILE_NAME
    if not (root / FILE_NAME).exists():
        write_file(root / FILE_NAME, source.read_bytes())
