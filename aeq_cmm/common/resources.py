"""Folders that ship with the package."""

from pathlib import Path


def shipped(name: str) -> Path:
    """Return the path of a folder that lies beside the package in a checkout, and inside it in a wheel."""
    package = Path(__file__).parent.parent
    return package / name if (package / name).is_dir() else package.parent / name


def template_names() -> list[str]:
    """List the names of the project templates."""
    return sorted(path.parent.name for path in shipped("project_templates").glob("*/aeq_cmm.yml"))
