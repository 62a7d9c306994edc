"""Finding the files of a scenario beside its network."""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few, joined
from aeq_cmm.importers.emme.contents import Contents, contents
from aeq_cmm.importers.roads.source import logger
from aeq_cmm.tables.sheets import heading
from aeq_cmm.tables.text import read_text

_PLAIN_WORDS = {"link", "links", "node", "nodes", "txt", "in", "out", "csv", "shp", "dbf"}  # which name no scenario


class _Fit(IntEnum):
    """How surely a file's name ties it to the network."""

    ANOTHER_SCENARIO = 0
    UNKNOWN = 1
    SAME_ENDING = 2
    OWN_SCENARIO = 3
    GIVEN = 4


def scenario_files(network: Path, given: Mapping[str, Path | None], ignore: Iterable[str]) -> dict[Path, Contents]:
    """Return the network, the file that is `given` for any part, and those beside the network that belong to it."""
    files = {network: _given(network, "links", "nodes")}
    for part, path in given.items():
        if path is not None and path != network:
            own = files[network]
            files[network] = own._replace(parts=own.parts - {part})
            files[path] = _given(path, part)._replace(parts=frozenset([part]))
    anchor = "links" if "links" in files[network].parts else "nodes"
    beside = _beside(network, files, ignore)
    rivals = [path for path, found in beside.items() if anchor in _gives(found)]
    fits = dict.fromkeys(files, _Fit.GIVEN) | {path: _fit(path, network, rivals) for path in beside}
    giver = {item: path for path, found in files.items() for item in _gives(found)}
    for path in sorted(beside, key=lambda path: -fits[path]):
        shared = sorted(_gives(beside[path]) & giver.keys())
        if path in rivals or fits[path] == _Fit.ANOTHER_SCENARIO:
            continue
        if not shared:
            files[path] = beside[path]
            giver |= dict.fromkeys(_gives(beside[path]), path)
        elif all(fits[giver[item]] == fits[path] for item in shared):
            option = f"Give the right one (--{shared[0]}), or list" if shared[0] in given else "List"
            raise InputError(
                f"Both {giver[shared[0]].name} and {path.name} could have the {shared[0]} of {network.name}. "
                f"{option} the wrong one under 'ignore' in the mapping, or move it to another folder."
            )
    doubtful = [path for path in files if fits[path] == _Fit.UNKNOWN and (rivals or _numbered_apart(path, network))]
    _report(files, doubtful, [path for path in beside if path not in files])
    return files


def _given(path: Path, *parts: str) -> Contents:
    """Return the contents of a file that the user names, which must have one of some parts."""
    found = contents(path)
    if found and found.form != "attributes" and found.parts & set(parts):
        return found
    if not path.is_file():
        read_text(path)  # which says why it cannot be read
    if parts == ("nodes",) and found is None:
        return Contents("export", frozenset(parts))  # any table, whose columns the mapping may name
    raise InputError(
        f"{path.name} has none of EMME's {parts[0]}. Give a batch file with the line 't {parts[0]}'"
        + ("." if parts == ("modes",) else f", or emme_{parts[0]}.shp from the shapefile export.")
    )


def _beside(network: Path, known: Iterable[Path], ignore: Iterable[str]) -> dict[Path, Contents]:
    """Return the other files of EMME's in the network's folder."""
    try:
        paths = sorted(path for path in network.parent.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(
            f"The folder {network.parent} cannot be searched for modes and turns: {error.strerror}."
        ) from error
    taken = {path.resolve() for path in known}
    ignored = {heading(name) for name in ignore}
    shapefiles = {path.stem for path in paths if path.suffix.lower() == ".shp"}
    found = {}
    for path in paths:
        is_sidecar = path.suffix.lower() == ".dbf" and path.stem in shapefiles
        is_ignored = not ignored.isdisjoint({heading(path.name), heading(path.stem)})
        if not (is_sidecar or is_ignored or path.resolve() in taken) and (held := contents(path)):
            found[path] = held
    return found


def _gives(found: Contents) -> set[str]:
    """Name what a file has that no other file of the scenario may have too."""
    if found.form == "attributes":
        return {f"attribute {name} for the {part}" for part in found.parts for name in found.attributes}
    return set(found.parts)


def _words(name: str) -> list[str]:
    return [word for word in heading(name).split("_") if word not in _PLAIN_WORDS]


def _fit(path: Path, network: Path, rivals: list[Path]) -> _Fit:
    """Judge a file by the words of its name that tell the folder's networks apart, or else by its ending."""
    own, *others = (set(_words(file.name)) for file in [network, *rivals])
    telling = own.union(*others) - own.intersection(*others)
    marks = telling.intersection(_words(path.name))
    fits_own, fits_other = marks <= own, any(marks <= other for other in others)
    if marks and fits_own != fits_other:
        return _Fit.OWN_SCENARIO if fits_own else _Fit.ANOTHER_SCENARIO
    ending = _words(network.stem)[-1:]
    return _Fit.SAME_ENDING if ending and ending == _words(path.stem)[-1:] else _Fit.UNKNOWN


def _numbered_apart(path: Path, network: Path) -> bool:
    """Say whether two names that end differently both end as those of a scenario do."""
    return all(re.search(r"[_ -]\d+$", file.stem) for file in (path, network))


def _report(files: Mapping[Path, Contents], doubtful: list[Path], unread: list[Path]) -> None:
    described = [
        f"{path.name} ({'attributes of ' * (found.form == 'attributes')}{joined(sorted(found.parts))})"
        for path, found in files.items()
    ]
    logger.info("EMME's files are %s.", joined(described))
    if doubtful:
        logger.warning(
            "The folder has several scenarios, and these files were read though their names do not say which they "
            "belong to: %s. List any that is another's under 'ignore' in the mapping.",
            ", ".join(path.name for path in doubtful),
        )
    if unread:
        names = first_few((path.name for path in unread), len(unread))
        logger.info("Not read, as they are taken for those of other scenarios: %s.", names)
