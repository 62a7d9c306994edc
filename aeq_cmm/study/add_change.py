"""`add-change`: turning some links or a site into a change, and adding it to a study file with its layout kept."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import write_file
from aeq_cmm.common.limits import MAX_YAML_BYTES
from aeq_cmm.common.wording import spelt
from aeq_cmm.config.assignment_file import listed
from aeq_cmm.config.choice_settings import plain_key
from aeq_cmm.config.starter import study_text
from aeq_cmm.config.study_file import read_study
from aeq_cmm.config.yaml_files import flow_text, parse_yaml
from aeq_cmm.project.folders import ProjectLike, root_folder
from aeq_cmm.project.network import read_imported_ids, read_links
from aeq_cmm.study.changes.file_lock import locked
from aeq_cmm.study.changes.repeats import repeated
from aeq_cmm.study.study import describe_scheme
from aeq_cmm.study.summary import outline
from aeq_cmm.tables.ids import ImportedIds, Kind, read_link_name
from aeq_cmm.tables.text import read_text

_ENDINGS = {0: "", 1: "AB", -1: "BA"}
_Spell = Callable[[Kind, int], str]  # gives what the file must call one of the project's ids
_Change = Callable[[_Spell], Mapping[str, Any]]


def with_change(text: str, path: Path, scheme: str, change: Mapping[str, Any]) -> str:
    """Return a study file's text with a change at the end of a scheme, which is added if it is new."""
    parse_yaml(text, path)  # which refuses text that is no YAML
    line = flow_text(change)
    text = text.replace("\r\n", "\n").rstrip("\n").expandtabs(4) + "\n"
    entry = _entry(yaml.compose(text), "schemes")
    if entry is None:
        return f"{text}\nschemes:\n  {flow_text(scheme)}:\n    - {line}\n"
    key, schemes = entry
    if _is_empty(schemes):
        return _after(text, key, key.start_mark.column + 2, f"{flow_text(scheme)}:\n  - {line}")

    if isinstance(schemes, yaml.MappingNode):
        named = [(name, value) for name, value in schemes.value if name.value.strip().casefold() == scheme.casefold()]
        if not named and schemes.flow_style:
            return _inside(text, schemes, f"{flow_text(scheme)}: [{line}]")
        if not named:
            return _after(text, schemes, schemes.value[0][0].start_mark.column, f"{flow_text(scheme)}:\n  - {line}")
        key, changes = _entry(named[0][1], "changes") or named[0]
        if _is_empty(changes) and not schemes.flow_style:
            return _after(text, key, key.start_mark.column + 2, f"- {line}")
        if isinstance(changes, yaml.SequenceNode) and key.end_mark.index < changes.start_mark.index:  # and no alias
            if changes.flow_style:
                return _inside(text, changes, line)
            return _after(text, changes, _indent(text, changes.value[0]), f"- {line}")
    raise InputError(f"{path} has no list of changes to add to for '{scheme}'. Add this to it yourself: {line}")


def _entry(node: yaml.Node | None, name: str) -> tuple[yaml.Node, yaml.Node] | None:
    """Return a mapping's key of this name, and its value."""
    entries = node.value if isinstance(node, yaml.MappingNode) else []
    return next(((key, value) for key, value in entries if plain_key(key.value) == name), None)


def _is_empty(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.value


def _indent(text: str, item: yaml.Node) -> int:
    """Return the column of the dash before an item of a list."""
    dash = text.rindex("-", 0, item.start_mark.index)
    return dash - text.rfind("\n", 0, dash) - 1


def _end(node: yaml.Node) -> int:
    """Return where a node's own text ends. The parser's end for a block lies after the comments that follow it."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        parts = node.value[-1] if isinstance(node, yaml.MappingNode) else node.value[-1:]
        return max(map(_end, parts))
    return int(node.end_mark.index)


def _after(text: str, node: yaml.Node, indent: int, lines: str) -> str:
    """Put lines after that on which a node ends."""
    position = text.index("\n", _end(node) - 1) + 1
    return text[:position] + "".join(" " * indent + line + "\n" for line in lines.split("\n")) + text[position:]


def _inside(text: str, node: yaml.CollectionNode, item: str) -> str:
    """Add an item to a list or a mapping that is in brackets."""
    if not node.value:
        position = node.end_mark.index - 1
        return text[:position] + item + text[position:]
    last = node.value[-1]
    position = _end(last[1] if isinstance(node, yaml.MappingNode) else last)
    return f"{text[:position]}, {item}{text[position:]}"


def add_change(project: ProjectLike, file: Path, scheme: str, links: Sequence[str], edits: Mapping[str, Any]) -> str:
    """Add a change to a scheme, and return what the scheme then does. Nothing is written until the study is checked.

    `links` are the project's own ids, as in 29 or 29AB. `edits` has 'set' or 'multiply', and is empty for a closure.
    """
    named = [_link_name(link) for link in links]

    def change(spell: _Spell) -> Mapping[str, Any]:
        typed = [spell("link", link_id) + _ENDINGS[direction] for link_id, direction in named]
        return {"links": typed, **edits} if edits else {"close": typed}

    return _add(root_folder(project), file, scheme, change)


def add_zone(project: ProjectLike, file: Path, scheme: str, site: Mapping[str, Any]) -> str:
    """Do the same for a new zone. `site` has the keys of `add_zone` and of its access, with the project's own ids."""
    root = root_folder(project)

    def change(spell: _Spell) -> Mapping[str, Any]:
        joint: Kind = "node" if "node" in site else "link"
        access = {joint: spell(joint, site[joint])} | {key: site[key] for key in site.keys() & {"set"}}
        block = {"zone": str(site["zone"]), "at": listed(site["at"]), "access": access}
        block |= {end: site[end] for end in ("leaving", "arriving") if end in site}
        if "like" in site:
            block["like"] = spell("zone", site["like"])
        if "trips" in site:
            block["trips"] = _seen_from((root / file).parent, site["trips"])
        return {"add_zone": block}

    return _add(root, file, scheme, change)


def _seen_from(folder: Path, path: Path) -> str:
    """Return what a study file calls a file. A path that leads to none from here is taken to start from there."""
    if not path.exists():
        return path.as_posix()
    folder, path = folder.resolve(), path.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _add(root: Path, file: Path, scheme: str, change: _Change) -> str:
    path, scheme = root / file, scheme.strip()
    with locked(path):
        while True:
            original = _content(path)
            text = _changed_text(root, path, scheme, change)
            sentences = _checked(root, path, scheme, text)
            if _content(path) == original:  # or else an editor, which heeds no lock, has saved it meanwhile
                break
        write_file(path, text.replace("\n", "\r\n") if original and b"\r\n" in original else text)
    heading = f"Added the change to {path}. To undo it, delete its line there.\nScheme '{scheme}' now does this:"
    return outline({heading: sentences})


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def _changed_text(root: Path, path: Path, scheme: str, change: _Change) -> str:
    """Return the file's text with the change, with the ids that the file uses."""
    text = read_text(path, MAX_YAML_BYTES) if path.exists() else study_text(root)
    ids = read_imported_ids(root).meant_by(parse_yaml(text, path))
    if ids.meant is None and _needs_whose_ids(ids, change):
        text = f"{text.rstrip()}\n\nids: project\n"  # no other id of the file has two, or it would be refused as it is
        ids = ids._replace(meant="project")
    return with_change(text, path, scheme, change(partial(_as_typed, ids)))


def _needs_whose_ids(ids: ImportedIds, change: _Change) -> bool:
    """Say whether any id of a change could also be read as an imported one."""
    marked = change(lambda kind, own_id: "?" if _has_two_meanings(ids, kind, own_id) else "")
    return marked != change(lambda *_: "")


def _checked(root: Path, path: Path, scheme: str, text: str) -> list[str]:
    """Check the study that a text states, where the new change is a scheme's last. Say what that scheme does."""
    try:
        schemes = read_study(path, read_imported_ids(root), text=text).schemes
        *earlier, new = schemes[spelt(scheme, list(schemes)) or scheme].changes
        directions = read_links(root, ["link_id", "direction"]).set_index("link_id").direction.to_dict()
        repeats = repeated(new.change, earlier, directions)
        if not repeats:
            return describe_scheme(root, path, scheme, text=text)
    except InputError as error:
        raise InputError(f"The change was not added, as the study would have a fault. {error}") from error
    places = " and ".join(dict.fromkeys(stated.place for stated in repeats))
    raise InputError(f"The scheme '{scheme}' has this change already, at {places}. To alter it, edit {path}.")


def _link_name(text: str) -> tuple[int, int]:
    link = read_link_name(text)
    if link is None:
        raise InputError(f"'{text}' is no link. Write its id, as in 29, or one direction of it, as in 29AB.")
    return link


def _has_two_meanings(ids: ImportedIds, kind: Kind, own_id: int) -> bool:
    numbering = ids.numberings.get(kind)
    return numbering is not None and own_id not in numbering.by_label.get(str(own_id), [own_id])


def _as_typed(ids: ImportedIds, kind: Kind, own_id: int) -> str:
    """Return what the file must call a link, node or zone of the project."""
    if ids.meant == "project" or not _has_two_meanings(ids, kind, own_id):
        return str(own_id)
    for label, own_ids in ids.numberings[kind].by_label.items():
        if list(own_ids) == [own_id]:
            return label
    raise InputError(f"The study file uses imported ids, and {kind} {own_id} has none of its own.")
