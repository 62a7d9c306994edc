"""Adding a starter file and run procedures to a project."""

import ast
import hashlib
import logging
import re
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import yaml

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import shipped, write_file
from aeq_cmm.common.units import implied_unit
from aeq_cmm.config.assignment_file import FILE_NAME, Config, config_of
from aeq_cmm.config.starter import Starter, StarterClass, add_study_file, starter_text
from aeq_cmm.config.yaml_files import parse_yaml, quote
from aeq_cmm.host.parameters import DEFAULT_PARAMETERS
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.project import storage
from aeq_cmm.project.catalogue import read_catalogue
from aeq_cmm.project.failures import writing
from aeq_cmm.project.folders import ProjectLike, root_folder, scenario_folders
from aeq_cmm.project.matrices import matrix_file
from aeq_cmm.project.network import read_network
from aeq_cmm.tables.numbers import read_numbers

_MODULE = "aeq_cmm_procedures"
_PROCEDURES: dict[str, dict[str, object]] = {
    "stochastic_assignment": {"overwrite": True},
    "stochastic_scenarios": {"scenarios": "", "overwrite": True},
}
_EARLIER_DIGESTS = {  # SHA-256 of the procedures of format versions 1 to 3, with Unix line ends
    "78e572f20e009cb93eaedf6d1b45293c851dc9d4cb04cc329793067e2badeb72",
    "c7028fecb6359be1813558445b89eebf24976bcb055c48f5f5fb5d29d01135e6",
    "e41042edea868ab869c4432d9b08678b103fec993e2058a296b591119d6efd67",
    "dfd9a12accc2213bcbe01d6c259836878c155f7ad3bdbdc290100f60463915dc",
    "17295a2e16c1d27b0e804b94b369ed2d0965b5a23ea7d1d0ac9e19acd94cc76a",
}
_logger = logging.getLogger("aeq_cmm")


def install(project: ProjectLike) -> Path:
    """Add `aeq_cmm.yml`, `study.yml` and our run procedures to a project, keeping all that it has.

    Args:
        project: An open project, or its folder.

    Returns:
        The path of `aeq_cmm.yml`.

    Example:
        ```python
        print(aeq_cmm.install("town").read_text(encoding="utf-8"))
        ```
    """
    root = root_folder(project)
    for scenario in scenario_folders(root):
        storage.finish_pending(scenario.path)  # this repairs records that would stop the upgrade to AequilibraE 2
    with writing(root, "Install can be repeated safely."):
        add_procedures(root)
        add_study_file(root)
        if (root / FILE_NAME).exists():
            _logger.info("Kept %s as it is", root / FILE_NAME)
        else:
            write_file(root / FILE_NAME, starter_text(_guess_starter(root)))
            _logger.info("Wrote %s. Its fields are guesses from their names, so check them.", root / FILE_NAME)
    return root / FILE_NAME


def add_procedures(root: Path) -> None:
    """Define the run procedures, and list them in the parameters of the root and of each scenario.

    Whatever the project already defines or lists is kept.
    """
    init_file = root / "run" / "__init__.py"
    code = init_file.read_bytes() if init_file.exists() else b""
    names_in_use = _names_in_code(init_file, code)
    to_import = [name for name in _PROCEDURES if name not in names_in_use]
    if _MODULE.encode() not in code:
        for name in _PROCEDURES.keys() - to_import:
            _logger.warning("%s has its own '%s', so ours was not added.", init_file, name)
    to_list = [
        name for name in _PROCEDURES if name in to_import or re.search(rf"{_MODULE} import .*\b{name}\b".encode(), code)
    ]
    parameter_files = [root / "parameters.yml", *sorted(root.glob("scenarios/*/parameters.yml"))]
    new_contents = {path: _with_procedures(path, to_list, names_in_use) for path in parameter_files}

    _write_procedures(root / "run" / f"{_MODULE}.py")
    if (new_code := _with_import(code, to_import)) != code:
        write_file(init_file, new_code)
    for path, content in new_contents.items():
        if content is not None:
            write_file(path, content)


def _with_import(code: bytes, names: list[str]) -> bytes:
    """Return the code of `run/__init__.py` with an import of these procedures, from this project's own module.

    AequilibraE 1.7 gives every project's package one name, so Python would reuse the first project's module for all.
    """
    newline = "\r\n" if b"\r\n" in code else "\n"
    if names:
        code += f"{newline}{newline}from .{_MODULE} import {', '.join(names)}  # noqa: E402, F401{newline}".encode()
    forget = f'sys.modules.pop(__name__ + ".{_MODULE}", None)'
    if forget.encode() in code:
        return code
    lines = f"import sys  # noqa: E402{newline}{forget}  # It may be another project's.{newline}"
    return re.sub(rf"(?m)^(?=from \.{_MODULE} import )".encode(), lines.encode(), code, count=1)


def _names_in_code(path: Path, code: bytes) -> set[str | None]:
    """Return every name that a Python file imports, defines or uses."""
    try:
        return {
            getattr(node, "asname", None) or getattr(node, "name", None) or getattr(node, "id", None)
            for node in ast.walk(ast.parse(code))
        }
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python ({error}). Mend it, then install again.") from error


def _write_procedures(module: Path) -> None:
    """Write this version's module of procedures, unless that would overwrite someone's edits."""
    current = (shipped("project_templates") / module.name).read_bytes()
    installed = module.read_bytes().replace(b"\r\n", b"\n") if module.exists() else None
    if installed is None:
        write_file(module, current)
    elif hashlib.sha256(installed).hexdigest() in _EARLIER_DIGESTS:
        write_file(module, current)
        _logger.info("Upgraded %s", module)
    elif installed != current.replace(b"\r\n", b"\n"):
        _logger.warning(
            "Kept %s, as it was edited. For this version's procedures, rename it and install again.", module
        )


def _with_procedures(path: Path, names: list[str], defined: set[str | None]) -> bytes | None:
    """Return a parameters file's content with the named procedures listed, or None if it lists them already.

    The text is edited where possible, so that its comments survive. Otherwise the whole file is written afresh.
    """
    content = (path if path.exists() else DEFAULT_PARAMETERS).read_bytes()
    try:
        parameters = yaml.safe_load(content.decode(errors="replace"))
        listed = dict(parameters.get("run") or {})
    except (yaml.YAMLError, AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a valid parameters file. Mend it, then install again.") from error
    if not path.exists():  # the defaults list procedures that this project may not have defined
        listed = {name: arguments for name, arguments in listed.items() if name in defined}
    added = {name: _PROCEDURES[name] | {"python": sys.executable} for name in names if name not in listed}
    if not added:
        return None
    new_parameters = parameters | {"run": added | listed}

    newline = b"\r\n" if b"\r\n" in content else b"\n"
    # Find the line "run:", and capture the indent of the first entry below it.
    heading = re.search(rb"^(?:\xef\xbb\xbf)?run: *(?:#.*|\r)?\n(?=(?:\s*(?:#.*)?\n)*( *))", content, re.MULTILINE)
    indent = heading[1] if heading and heading[1] else b"  "
    added_yaml = yaml.safe_dump(added, encoding="ascii", width=10_000)
    entries = b"".join(indent + line + newline for line in added_yaml.splitlines())
    if heading:
        edited = content[: heading.end()] + entries + content[heading.end() :]
    else:
        edited = content + newline + b"run:" + newline + entries
    with suppress(yaml.YAMLError):
        if (heading or "run" not in parameters) and yaml.safe_load(edited.decode(errors="replace")) == new_parameters:
            return edited
    return yaml.safe_dump(new_parameters, sort_keys=False).encode()


def guessed_config(folder: Path) -> Config:
    """Return the assignment file that `install` would write, without writing it."""
    path = folder / FILE_NAME
    return config_of(parse_yaml(starter_text(_guess_starter(folder)), path), path)


def _guess_starter(root: Path) -> Starter:
    """Guess the contents of a starter assignment file from the names of the project's fields and matrices."""
    links, centroids, modes = read_network(root)
    table = by_direction(links).drop(columns=["link_id", "a_node", "b_node", "direction"])
    number_count = table.apply(pd.to_numeric, errors="coerce").notna().sum()
    number_count = number_count.sort_values(ascending=False, kind="stable")
    fields = [str(name) for name in number_count.index[number_count > 0]]  # the fullest first
    matrices = _demand_matrices(root)

    def field(*patterns: str) -> str | None:
        return next((name for pattern in patterns for name in fields if re.fullmatch(pattern, name)), None)

    # Prefer a matrix that is named like a demand, and then the one with the fewest cores.
    matrix = min(
        matrices, key=lambda name: (not re.search("(?i)demand|trip", name), len(matrices[name])), default="demand"
    )
    time = field("free.*time.*", ".*time.*", "fft.*")
    capacity = field("capacity", "cap.*", ".*capacity.*")
    required = {"centroids": len(centroids), "demand matrix": matrices, "time field": time, "capacity field": capacity}
    notes = [
        f"Modes: {quote(modes)}",
        f"Link fields with numbers: {quote(fields)}",
        *(f"Matrix {quote(name)} has the cores {quote(cores)}" for name, cores in matrices.items()),
        *(f"TO DO: the project has no {what} yet." for what, present in required.items() if not present),
    ]
    time_unit: str | None = None
    if time:
        time_unit, explanation = proposed_unit(table.distance, table[time])
        notes.append(explanation)
    has_other_nodes = not set(links.a_node).union(links.b_node) <= set(centroids.tolist())
    core = matrices.get(matrix, ["trips"])[0]
    mode = "c" if "c" in modes else next(iter(modes), "c")
    return Starter(
        notes,
        matrix,
        [StarterClass("car", core, mode)],
        has_other_nodes,
        time or "free_flow_time",
        capacity or "capacity",
        field("alpha", "b", ".*alpha.*") or 0.15,
        field("beta", "power", ".*beta.*") or 4,
        time_unit=time_unit,
    )


def proposed_unit(metres: pd.Series, times: pd.Series) -> tuple[str | None, str]:
    """Return the `time_unit` that gives the links a likely speed, if any, and the explanation, which is also logged."""
    unit, speed = implied_unit(read_numbers(metres)[0], read_numbers(times)[0]) or (None, 0.0)
    if unit:
        explanation = f"Times are taken to be in {unit}, which gives the median link {speed:.0f} km/h."
    else:
        explanation = "No unit of time gives the links a likely speed. Check 'time_unit', and the links' distances."
    _logger.info("%s", explanation)
    return unit, explanation


def _demand_matrices(root: Path) -> dict[str, list[str]]:
    """Return the names of the cores of each readable matrix that no run produced."""
    with read_catalogue(root) as catalogue:
        records = catalogue.matrices()
    cores = {}
    for record in records:
        if record.of_a_run:
            continue
        with suppress(InputError), matrix_file(record.path) as matrix:
            cores[record.name] = list(matrix.cores)
    return {name: names for name, names in cores.items() if names}
