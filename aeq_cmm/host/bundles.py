"""An assignment's outputs, packed for `storage.save`. They serve stock algorithms as well as ours."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import openmatrix
import pandas as pd
from aequilibrae import AequilibraeMatrix, TrafficAssignment

from aeq_cmm.errors import InputError
from aeq_cmm.host.record import FORMAT_VERSION, describe_versions, encode_report
from aeq_cmm.host.storage import ASSIGNMENT, SELECT_LINK, Bundle, Matrix, Table
from aeq_cmm.kernels import Floats, Ints


def new_bundle(assignment: TrafficAssignment) -> Bundle:
    """An empty bundle for this run."""
    return Bundle(assignment.procedure_id, assignment.procedure_date)


def add_results(
    bundle: Bundle,
    assignment: TrafficAssignment,
    name: str,
    unassigned: pd.DataFrame | None,
    *,
    keep_zero_flows: bool = True,
) -> None:
    """The link results, and a matrix of the trips that had no route if there were any."""
    data, setup, description = assignment.results(), assignment.info(), assignment.description
    if not setup.get("Converged", True):
        description = f"NOT CONVERGED. {description}".strip()
    report = encode_report({"convergence": assignment.assignment.convergence_report, "setup": setup})
    bundle.tables.append(
        Table(name, data if keep_zero_flows else data[data.PCE_tot > 0], ASSIGNMENT, report, description)
    )

    zones, cores = pd.Index(_zones(assignment)), {}
    for class_name, lost in () if unassigned is None else unassigned.groupby("class"):
        trips = cores[class_name] = np.zeros((len(zones), len(zones)))
        trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = lost.trips
    if cores:
        add_matrix(bundle, assignment, f"{name}_unassigned", cores, "Trips that had no route")


def add_select_link_flows(bundle: Bundle, assignment: TrafficAssignment, name: str) -> None:
    """The table of select-link flows."""
    report = encode_report({"setup": describe_versions()})
    bundle.tables.append(Table(name, assignment.select_link_flows(), SELECT_LINK, report, "Select link analysis"))


def add_select_link_trips(
    bundle: Bundle, assignment: TrafficAssignment, name: str, trips: list[dict[str, Floats]]
) -> None:
    """A core `query_class` from each trips[class][query], and `query_class_core` too where a class has several."""
    cores = {}
    for source, queries in zip(assignment.classes, trips, strict=True):
        for query, by_core in queries.items():
            cores[f"{query}_{source._id}"] = by_core.sum(axis=2)
            if by_core.shape[2] > 1:
                for place, core in enumerate(source.matrix.view_names):
                    cores[f"{query}_{source._id}_{core}"] = by_core[:, :, place]
    add_matrix(bundle, assignment, name, cores, "Select link matrix")


def add_matrix(
    bundle: Bundle,
    assignment: TrafficAssignment,
    name: str,
    cores: Mapping[str, Floats],
    description: str,
    file_format: str = "omx",
) -> None:
    """A matrix file, in 'omx' or 'aem' format."""
    writers = {"omx": write_omx, "aem": _write_aem}
    if (suffix := file_format.lower()) not in writers:
        raise InputError(f"A matrix format must be 'omx' or 'aem', not {file_format!r}.")
    write = partial(writers[suffix], zone_id=_zones(assignment), cores=cores)
    bundle.matrices.append(Matrix(name, write, len(cores), description, suffix))


def write_omx(path: Path, zone_id: Ints, cores: Mapping[str, Floats]) -> None:
    """An OMX file, built in memory: HDF5 does not recover from a write that fails."""
    with openmatrix.open_file(path, "w", driver="core", backing_store=False) as file:
        for name, values in cores.items():
            file[name.replace("/", "_")] = np.ascontiguousarray(values)
        file.create_mapping("main_index", zone_id)
        file.attrs["aeq_cmm_format_version"] = FORMAT_VERSION
        file.flush()
        image = file.id.get_file_image()
    path.write_bytes(image)


def _write_aem(path: Path, zone_id: Ints, cores: Mapping[str, Floats]) -> None:
    matrix = AequilibraeMatrix()
    matrix.create_empty(file_name=path, zones=len(zone_id), matrix_names=list(cores), memory_only=False)
    matrix.index[:] = zone_id
    matrix.matrices[:] = np.stack(list(cores.values()), axis=2)
    matrix.close()


def _zones(assignment: TrafficAssignment) -> Ints:
    return np.array(assignment.classes[0].graph.centroids, np.int64)
