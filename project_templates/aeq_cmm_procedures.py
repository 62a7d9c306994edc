"""Run procedures for stochastic assignment, written by `aeq-cmm install` (format version 4).

Their arguments are set under `run:` in parameters.yml. Where this Python cannot import aeq_cmm, as in most QGIS
installations, they run it with the one named by `python`. AequilibraE 2 passes `project`, and 1.x does not.
"""

import logging
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aequilibrae.context import get_active_project

_OF_QGIS = ("PYTHON", "GDAL_", "PROJ_", "QT_", "__PYVENV")  # these would make the other Python load QGIS's libraries


def stochastic_assignment(config: str = "", overwrite: bool = False, python: str = "", project: Any = None) -> str:
    """Run aeq_cmm.yml, or another file in the project's folder, on the scenario in use. Its map goes to `reports`."""
    project = project or get_active_project()
    folder = _root_folder(project)
    path = folder / config if config else None
    try:
        from aeq_cmm import load_result, run, write_map
    except ImportError:
        scenario = project.scenario.name if hasattr(project, "scenario") else "root"
        options = [f"--scenario={scenario}", f"--output={folder / 'reports'}", *["--overwrite"] * overwrite]
        return _in_other_python(project, python, ["run", *options, "--", str(folder), *([str(path)] if path else [])])
    with _progress_shown():
        assignment = run(project, path, overwrite=overwrite)
        files = write_map(load_result(project, assignment.procedure_id), folder / "reports")
    return _with_files(assignment.summary(), files)


def stochastic_scenarios(scenarios: str = "", overwrite: bool = False, python: str = "", project: Any = None) -> str:
    """Solve scenarios and compare them with the first. Split names by commas; all by default. Maps go to `reports`."""
    project = project or get_active_project()
    folder = _root_folder(project)
    listed = scenarios.split(",") if isinstance(scenarios, str) else scenarios
    names = [str(name).strip() for name in listed if str(name).strip()]
    names = names or ["root", *sorted(path.parent.name for path in folder.glob("scenarios/*/project_database.sqlite"))]
    try:
        from aeq_cmm import run_scenarios
    except ImportError:
        return _in_other_python(project, python, ["scenarios", *["--overwrite"] * overwrite, "--", str(folder), *names])
    with _progress_shown():
        comparisons = run_scenarios(project, names, overwrite=overwrite, output=folder / "reports")
    return _with_files(comparisons.summary(), comparisons.files)


def _with_files(summary: str, files: list[Path]) -> str:
    return "\n".join([summary, *(f"Wrote {file}" for file in files)])


def _root_folder(project: Any) -> Path:
    """AequilibraE 1.4, which QAequilibraE may bring, has no scenarios."""
    return Path(project.root_scenario.base_path if hasattr(project, "root_scenario") else project.project_base_path)


def _show(line: str) -> None:
    """QAequilibraE's window shows what is printed."""
    try:
        print(line, flush=True)  # noqa: T201
    except UnicodeEncodeError:
        print(line.encode("ascii", "backslashreplace").decode(), flush=True)  # noqa: T201


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _show(self.format(record))


@contextmanager
def _progress_shown() -> Iterator[None]:
    logger, printer = logging.getLogger("aeq_cmm"), _Printer()
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False  # that window shows the root logger too
    logger.addHandler(printer)
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
        logger.propagate = propagate


def _in_other_python(project: Any, python: str, arguments: list[str]) -> str:
    if not Path(python).is_file():
        raise RuntimeError("aeq_cmm is not installed here. Set 'python' in parameters.yml to a Python that has it.")
    # An open project of AequilibraE 2 must make its results database itself, which it does when asked for this list.
    lists = [getattr(project, "results", None), project.matrices]
    environment = {key: value for key, value in os.environ.items() if not key.upper().startswith(_OF_QGIS)}
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen(
            [python, "-P", "-X", "utf8", "-m", "aeq_cmm", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,  # a second pipe could fill up while the first is being read
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=environment,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as process,
    ):
        log = ""
        for line in process.stderr:
            _show(line.rstrip())
            log += line
        process.wait()
        output.seek(0)
        summary = output.read().decode(errors="replace")
    if process.returncode not in (0, 3):  # 3: saved, but not converged, as the summary says
        raise RuntimeError(log[max(log.rfind("Error: "), 0) :].strip())
    for listed in lists:
        if hasattr(listed, "reload"):
            listed.reload()
    return summary.strip()
