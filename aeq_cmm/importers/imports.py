"""Making a project from a user's files: read them, write it, check it, and keep the account of all that."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from os import PathLike as FilePath
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.events import log, next_step
from aeq_cmm.common.files import PathLike, write_file
from aeq_cmm.importers.builder import creating
from aeq_cmm.importers.formats import Format
from aeq_cmm.importers.model_files import ModelFiles
from aeq_cmm.importers.neutral import MAPPING_FILE, NeutralNetwork, write_project
from aeq_cmm.importers.readers import Options, read_as_released, read_model
from aeq_cmm.importers.roads.road_types import IncompleteMappingError
from aeq_cmm.importers.tntp.network import read_tntp
from aeq_cmm.runs.check.check import check_imported

NOTES_FILE = "import_notes.txt"
_NOTES_HEADING = "What the import read, guessed and left out (format version 1)"
_logger = logging.getLogger("aeq_cmm")


def import_network(
    source: PathLike,
    folder: PathLike,
    *,
    demand: PathLike | Sequence[PathLike] | None = (),
    nodes: PathLike | None = None,
    zones: PathLike | None = None,
    connectors: PathLike | None = None,
    modes: PathLike | None = None,
    mapping: PathLike | None = None,
    crs: str | None = None,
    length_unit: str | None = None,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
) -> Path:
    """Make a project that is ready to run, in a new or empty folder. The format is told from the files.

    The project keeps the mapping, and notes on the import. An argument that the format cannot use is refused.

    Args:
        source: The network's file, or the folder that holds it. It may be from Visum, EMME or OSMnx, in GMNS or TNTP,
            or any shapefile, GeoPackage, GeoJSON, DBF, Parquet, CSV or Excel file of links.
        folder: Where to make the project.
        demand: A table or matrix of trips, or a file for each class. Without it, a folder's one such file is used.
        nodes: The nodes, if they are in a file of their own.
        zones: The zones, if they are numbered apart from the nodes, as in Visum.
        connectors: The connectors between those zones and the nodes.
        modes: EMME's file of modes.
        mapping: A YAML file that says which column is what. All that it leaves out is guessed.
        crs: The coordinate system, such as 'EPSG:3735', in place of the files' own.
        length_unit: 'm', 'km', 'foot' or 'mile', in place of what the files say and the geometry shows.
        distance_weight: For TNTP, the time that a unit of length is worth.
        toll_weight: For TNTP, the time that a unit of toll is worth.

    Returns:
        The project's folder.

    Example:
        ```python
        aeq_cmm.import_network("city.net", "city", demand=["cars.mtx", "trucks.mtx"])
        ```
    """
    named = ModelFiles(Path(source), _path(nodes), _path(zones), _path(connectors), _path(modes), _paths(demand))
    options = Options(_path(mapping), crs, length_unit, distance_weight, toll_weight)
    return _import(folder, lambda: read_model(named, options))


def import_gis(
    links: PathLike,
    folder: PathLike,
    *,
    nodes: PathLike | None = None,
    demand: PathLike | None = None,
    mapping: PathLike | None = None,
    crs: str | None = None,
) -> Path:
    """Make a project from the GIS files that are named, and no others. `import_network` reads more formats.

    Args:
        links: A shapefile, GeoPackage, GeoJSON, DBF, CSV or Excel file with a row for each link.
        folder: Where to make the project.
        nodes: The same for the nodes. Without it, they lie at the ends of the links' lines.
        demand: Trips in CSV, Excel or OMX. Unless the nodes say otherwise, the zones are the nodes that it names.
        mapping: A YAML file that says which column is what. All that it leaves out is guessed.
        crs: The coordinate system, such as 'EPSG:3735', in place of the files' own.

    Returns:
        The project's folder.

    Example:
        ```python
        aeq_cmm.import_gis("links.shp", "city", demand="trips.csv", crs="EPSG:3735")
        ```
    """
    files = ModelFiles(Path(links), _path(nodes), demand=_paths(demand))
    return _import(folder, lambda: read_as_released(Format.GIS, files, Options(_path(mapping), crs)))


def import_gmns(
    source: PathLike,
    folder: PathLike,
    *,
    demand: PathLike | None = None,
    length_unit: str | None = None,
    crs: str | None = None,
    mapping: PathLike | None = None,
) -> Path:
    """Make a project from a folder of GMNS files. `import_network` reads more formats.

    Args:
        source: The folder with node.csv and link.csv, and any of config, geometry, movement, use_group and demand.csv.
        folder: Where to make the project.
        demand: Trips in CSV, Excel or OMX, in place of the folder's demand.csv.
        length_unit: 'm', 'km', 'foot' or 'mile', in place of what config.csv says and the geometry shows.
        crs: The coordinate system, such as 'EPSG:3735', in place of that of config.csv.
        mapping: A YAML file that says which column is what. All that it leaves out is guessed.

    Returns:
        The project's folder.

    Example:
        ```python
        aeq_cmm.import_gmns("gmns_files", "city", length_unit="mile")
        ```
    """
    files = ModelFiles(Path(source), demand=_paths(demand))
    return _import(folder, lambda: read_as_released(Format.GMNS, files, Options(_path(mapping), crs, length_unit)))


def import_tntp(
    network: PathLike,
    trips: PathLike,
    folder: PathLike,
    *,
    nodes: PathLike | None = None,
    crs: str | None = None,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    length_unit: str | None = None,
) -> Path:
    """Make a project from TNTP files. `import_network` reads more formats.

    Args:
        network: The TNTP network file.
        trips: The TNTP trip file.
        folder: Where to make the project.
        nodes: Node coordinates, as TNTP or GeoJSON. Without them the map is schematic.
        crs: Their coordinate system, such as 'EPSG:26771', if they are not longitude and latitude.
        distance_weight: The time that a unit of length is worth.
        toll_weight: The time that a unit of toll is worth.
        length_unit: The unit of the file's lengths: 'm', 'km', 'foot' or 'mile'. Without it, links are measured on the
            map. If the map is schematic, the file's lengths are taken to be in kilometres.

    Returns:
        The project's folder.

    Example:
        ```python
        aeq_cmm.import_tntp("City_net.tntp", "City_trips.tntp", "city")
        ```
    """
    weights = distance_weight, toll_weight
    return _import(folder, lambda: read_tntp(Path(network), Path(trips), _path(nodes), crs, weights, length_unit))


def _import(folder: PathLike, read: Callable[[], NeutralNetwork]) -> Path:
    try:
        with creating(folder) as draft, _account() as lines:
            network = read()
            write_project(draft, network)
            _logger.info("Imported %s", network)
            findings = check_imported(draft, has_demand=bool(network.demand))
            for sentence in findings.sentences:
                _logger.warning("%s", sentence)
            if findings.sentences:
                log(_logger, next_step("map_findings", project=folder))
            write_file(draft / NOTES_FILE, "\n".join([_NOTES_HEADING, "", *lines, ""]))
    except IncompleteMappingError as error:
        path = _write_beside(Path(folder).absolute(), error.text)
        advice = f'Fill it in, and import again with it as the mapping file (--mapping "{path}").'
        raise InputError(f"{error}\nThe mapping so far is {path}. {advice}") from error
    return Path(folder)


def _path(name: PathLike | None) -> Path | None:
    return None if name is None else Path(name)


def _paths(names: PathLike | Sequence[PathLike] | None) -> list[Path]:
    return [Path(names)] if isinstance(names, str | FilePath) else [Path(name) for name in names or ()]


def _write_beside(folder: Path, text: str) -> Path:
    """Write a mapping beside the folder that was asked for. It never replaces one that the user may have edited."""
    names = (
        f"{folder.name}_{number}_{MAPPING_FILE}" if number > 1 else f"{folder.name}_{MAPPING_FILE}"
        for number in count(1)
    )
    paths = map(folder.with_name, names)
    return write_file(next(path for path in paths if not path.exists() or path.read_bytes() == text.encode()), text)


@contextmanager
def _account() -> Iterator[list[str]]:
    """Collect the lines of the log, each once, whatever level the caller has chosen to see."""
    lines: list[str] = []
    own_level, shown_level = _logger.level, _logger.getEffectiveLevel()

    def is_shown(record: logging.LogRecord) -> bool:
        line = ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        if line in lines:
            return False
        lines.append(line)
        return record.levelno >= shown_level

    _logger.setLevel(min(shown_level, logging.INFO))
    _logger.addFilter(is_shown)
    try:
        yield lines
    finally:
        _logger.removeFilter(is_shown)
        _logger.setLevel(own_level)
