"""Adding a starter file and run procedures to a project."""

import ast
import hashlib
import logging
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from aeq_cmm.common.files import write_file
from aeq_cmm.common.resources import shipped
from aeq_cmm.data.assignment_file.config import FILE_NAME
from aeq_cmm.data.assignment_file.starter import Starter, quote, starter_text
from aeq_cmm.data.host.parameters import DEFAULT_PARAMETERS
from aeq_cmm.data.inputs.links import by_direction
from aeq_cmm.data.project import storage
from aeq_cmm.data.project.catalogue import read_catalogue
from aeq_cmm.data.project.failures import writing
from aeq_cmm.data.project.folders import ProjectLike, root_folder, scenario_folders
from aeq_cmm.data.project.matrices import matrix_file
from aeq_cmm.data.project.network import read_network
from aeq_cmm.data.tables.numbers import read_numbers
from aeq_cmm.data.units import implied_unit
from aeq_cmm.errors import InputError

_MODULE = "aeq_cmm_procedures"
_PROCEDURES: dict[str, dict[str, object]] = {
    "stochastic_assignment": {"overwrite": False},
    "stochastic_scenarios": {"scenarios": "", "overwrite": False},
}
_EARLIER = {  # SHA-256 of the procedures of format versions 1 and 2, with Unix line ends
    "c7028fecb6359be1813558445b89eebf24976bcb055c48f5f5fb5d29d01135e6",
    "e41042edea868ab869c4432d9b08678b103fec993e2058a296b591119d6efd67",
    "dfd9a12accc2213bcbe01d6c259836878c155f7ad3bdbdc290100f60463915dc",
    "17295a2e16c1d27b0e804b94b369ed2d0965b5a23ea7d1d0ac9e19acd94cc76a",
}
_logger = logging.getLogger("aeq_cmm")


def install(project: ProjectLike) -> Path:
    """Add `aeq_cmm.yml` and our run procedures, keeping all that the project has. Returns that file's path."""
    root = root_folder(project)
    for home in scenario_folders(root):
        storage.finish_pending(home.path)  # it mends the records that would stop the upgrade to AequilibraE 2
    with writing(root, "Install can be repeated safely."):
        add_procedures(root)
        if (root / FILE_NAME).exists():
            _logger.info("Kept %s as it is", root / FILE_NAME)
        else:
            write_file(root / FILE_NAME, starter_text(_guess(root)))
            _logger.info("Wrote %s. Its fields are guesses from their names, so check them.", root / FILE_NAME)
    return root / FILE_NAME


def add_procedures(root: Path) -> None:
    """Define the procedures, then list them for the root and each scenario. What is there already stays."""
    init, module = root / "run" / "__init__.py", root / "run" / f"{_MODULE}.py"
    code = init.read_bytes() if init.exists() else b""
    try:
        taken = {
            getattr(node, "asname", None) or getattr(node, "name", None) or getattr(node, "id", None)
            for node in ast.walk(ast.parse(code))
        }
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{init} is not valid Python ({error}). Mend it, then install again.") from error
    names = [name for name in _PROCEDURES if name not in taken]
    if _MODULE.encode() not in code:
        for name in _PROCEDURES.keys() - names:
            _logger.warning("%s has its own '%s', so ours was not added.", init, name)
    ours = [
        name for name in _PROCEDURES if name in names or re.search(rf"{_MODULE} import .*\b{name}\b".encode(), code)
    ]
    files = [root / "parameters.yml", *sorted(root.glob("scenarios/*/parameters.yml"))]
    listed = {path: _with_procedures(path, ours, taken) for path in files}

    _write_procedures(module)
    if names:
        end = "\r\n" if b"\r\n" in code else "\n"
        write_file(
            init, code + f"{end}{end}from .{_MODULE} import {', '.join(names)}  # noqa: E402, F401{end}".encode()
        )
    for path, content in listed.items():
        if content is not None:
            write_file(path, content)


def _write_procedures(module: Path) -> None:
    """Write today's procedures, unless that would lose someone's edits."""
    current = (shipped("project_templates") / module.name).read_bytes()
    found = module.read_bytes().replace(b"\r\n", b"\n") if module.exists() else None
    if found is None:
        write_file(module, current)
    elif hashlib.sha256(found).hexdigest() in _EARLIER:
        write_file(module, current)
        _logger.info("Upgraded %s", module)
    elif found != current.replace(b"\r\n", b"\n"):
        _logger.warning(
            "Kept %s, as it was edited. For this version's procedures, rename it and install again.", module
        )


def _with_procedures(path: Path, names: list[str], defined: set[Any]) -> bytes | None:
    """A parameters file with these listed, or None if they are. The text is edited, so that comments survive."""
    content = (path if path.exists() else DEFAULT_PARAMETERS).read_bytes()
    try:
        parameters = yaml.safe_load(content.decode(errors="replace"))
        present = dict(parameters.get("run") or {})
    except (yaml.YAMLError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a valid parameters file. Mend it, then install again.") from error
    if not path.exists():  # the defaults list procedures that this project may not have defined
        present = {name: arguments for name, arguments in present.items() if name in defined}
    added = {name: _PROCEDURES[name] | {"python": sys.executable} for name in names if name not in present}
    if not added:
        return None
    wanted, end = parameters | {"run": added | present}, b"\r\n" if b"\r\n" in content else b"\n"
    heading = re.search(rb"^(?:\xef\xbb\xbf)?run: *(?:#.*|\r)?\n(?=(?:\s*(?:#.*)?\n)*( *))", content, re.MULTILINE)
    indent = (heading[1] if heading else b"") or b"  "
    lines = b"".join(indent + line + end for line in yaml.safe_dump(added, encoding="ascii", width=10_000).splitlines())
    edited = (
        content[: heading.end()] + lines + content[heading.end() :]
        if heading
        else content + end + b"run:" + end + lines
    )
    with suppress(yaml.YAMLError):
        if (heading or "run" not in parameters) and yaml.safe_load(edited.decode(errors="replace")) == wanted:
            return edited
    return yaml.safe_dump(wanted, sort_keys=False).encode()


def _guess(root: Path) -> Starter:
    links, centroids, modes = read_network(root)
    table = by_direction(links).drop(columns=["link_id", "a_node", "b_node", "direction"])
    filled = table.apply(pd.to_numeric, errors="coerce").notna().sum().sort_values(ascending=False, kind="stable")
    fields = [str(name) for name in filled.index[filled > 0]]
    matrices = _demand_matrices(root)

    def field(*patterns: str) -> Any:
        return next((name for pattern in patterns for name in fields if re.fullmatch(pattern, name)), None)

    matrix = min(
        matrices, key=lambda name: (not re.search("(?i)demand|trip", name), len(matrices[name])), default="demand"
    )
    time, capacity = field("free.*time.*", ".*time.*", "fft.*"), field("capacity", "cap.*", ".*capacity.*")
    lacking = {"centroids": len(centroids), "demand matrix": matrices, "time field": time, "capacity field": capacity}
    notes = [
        f"Modes: {quote(modes)}",
        f"Link fields with numbers: {quote(fields)}",
        *(f"Matrix {quote(name)} has the cores {quote(cores)}" for name, cores in matrices.items()),
        *(f"TO DO: the project has no {what} yet." for what, found in lacking.items() if not found),
    ]
    unit, why = proposed_unit(table.distance, table[time]) if time else (None, "")
    notes += [why] if why else []
    has_other_nodes = not set(links.a_node).union(links.b_node) <= set(centroids.tolist())
    return Starter(
        notes,
        matrix,
        matrices.get(matrix, ["trips"])[0],
        "c" if "c" in modes else next(iter(modes), "c"),
        has_other_nodes,
        time or "free_flow_time",
        capacity or "capacity",
        field("alpha", "b", ".*alpha.*") or 0.15,
        field("beta", "power", ".*beta.*") or 4,
        time_unit=unit,
    )


def proposed_unit(metres: pd.Series, times: pd.Series) -> tuple[str | None, str]:
    """A `time_unit` for some links, and the sentence that told the user why."""
    unit, speed = implied_unit(read_numbers(metres)[0], read_numbers(times)[0]) or (None, 0.0)
    why = (
        f"Times are taken to be in {unit}, which gives the median link {speed:.0f} km/h."
        if unit
        else "No unit of time gives the links a likely speed. Check 'time_unit', and the links' distances."
    )
    _logger.info("%s", why)
    return unit, why


def _demand_matrices(root: Path) -> dict[str, list[str]]:
    with read_catalogue(root) as catalogue:
        records = catalogue.matrices()
    cores = {}
    for record in (record for record in records if not record.of_a_run):
        with suppress(InputError), matrix_file(record.path) as matrix:
            cores[record.name] = list(matrix.cores)
    return {name: names for name, names in cores.items() if names}
