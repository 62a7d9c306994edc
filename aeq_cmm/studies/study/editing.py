"""Turning some links into a change in a study file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from aeq_cmm.common.files import write_file
from aeq_cmm.common.limits import MAX_YAML_BYTES
from aeq_cmm.data.assignment_file.yaml_files import parse_yaml
from aeq_cmm.data.inputs.links import read_link_name
from aeq_cmm.data.project.folders import ProjectLike, root_folder
from aeq_cmm.data.project.network import read_imported_ids
from aeq_cmm.data.study_file.adding import with_change
from aeq_cmm.data.study_file.config import FORMAT_VERSION
from aeq_cmm.data.tables.ids import ImportedIds
from aeq_cmm.data.tables.text import read_text
from aeq_cmm.errors import InputError
from aeq_cmm.studies.study.study import describe_scheme
from aeq_cmm.studies.study.wording import outline

_ENDINGS = {0: "", 1: "AB", -1: "BA"}


def add_change(project: ProjectLike, file: Path, scheme: str, links: Sequence[str], edits: Mapping[str, Any]) -> str:
    """Add a change to a scheme, and return what the scheme then does. If the study is refused, nothing changes.

    `links` are the project's own ids, as in 29 or 29AB. `edits` has 'set' or 'multiply', and is empty for a closure.
    """
    root = root_folder(project)
    path = root / file
    original = path.read_bytes() if path.exists() else None
    text = f"format_version: {FORMAT_VERSION}\n" if original is None else read_text(path, MAX_YAML_BYTES)
    ids = read_imported_ids(root).meant_by(parse_yaml(text, path))
    named = [_link_name(link) for link in links]
    if ids.meant is None and any(_has_two_meanings(ids, link_id) for link_id, _ in named):
        text = f"{text.rstrip()}\n\nids: project\n"  # no other id of the file has two, or it would be refused as it is
        ids = ids._replace(meant="project")
    typed = [_as_typed(ids, link_id) + _ENDINGS[direction] for link_id, direction in named]
    text = with_change(text, path, scheme.strip(), {"links": typed, **edits} if edits else {"close": typed})
    write_file(path, text.replace("\n", "\r\n") if original and b"\r\n" in original else text)
    try:
        sentences = describe_scheme(root, path, scheme.strip())
    except InputError as error:
        if original is None:
            path.unlink()
        else:
            write_file(path, original)
        raise InputError(f"The change was not added, as the study would have a fault. {error}") from error
    heading = (
        f"Added the change to {path}. To undo it, delete its line there.\nScheme '{scheme.strip()}' now does this:"
    )
    return outline({heading: sentences})


def _link_name(text: str) -> tuple[int, int]:
    link = read_link_name(text)
    if link is None:
        raise InputError(f"'{text}' is no link. Write its id, as in 29, or one direction of it, as in 29AB.")
    return link


def _has_two_meanings(ids: ImportedIds, link_id: int) -> bool:
    numbering = ids.numberings.get("link")
    return numbering is not None and link_id not in numbering.by_label.get(str(link_id), [link_id])


def _as_typed(ids: ImportedIds, link_id: int) -> str:
    """Return what the file must call a link of the project."""
    if ids.meant == "project" or not _has_two_meanings(ids, link_id):
        return str(link_id)
    for label, link_ids in ids.numberings["link"].by_label.items():
        if list(link_ids) == [link_id]:
            return label
    raise InputError(f"The study file uses imported ids, and link {link_id} has none of its own.")
