"""Set up this checkout and use it: `python dev.py TASK`.

The tasks are `demo`, `test`, `test-long`, `test-1.7`, `test-qgis`, `test-lowest`, `check`, `docs`, `pictures`,
`plugin` and `bench`.

It needs only the standard library. It makes `.venv` with AequilibraE 2, and installs SpatiaLite if that is missing.
Further arguments go to the task's last command, as in `python dev.py docs serve`.
"""

from __future__ import annotations

import hashlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
NPX = shutil.which("npx") or "npx"
OLDEST = (3, 11)
AEQUILIBRAE_1 = ENVIRONMENT / "aequilibrae-1.7"  # first on the path, it takes the place of the environment's own
PIP = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
PYTEST = [PYTHON, "-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--no-loadscope-reorder", "--dist", "loadfile"]
BUILT = ROOT / "dist"
LOWEST = ENVIRONMENT / "lowest"  # an environment with the lowest versions that pyproject.toml allows
LOWEST_PYTHON = str(LOWEST / Path(PYTHON).relative_to(ENVIRONMENT))
MAIN_JOB = "test_the_examples_run and (import.md or base-model.md or closure.md)"
TASKS = {
    "demo": [[PYTHON, "-m", "aeq_cmm", "demo"]],
    "test": [[*PYTEST, "-m", "not qgis and not long"]],
    "test-long": [[*PYTEST, "-m", "long and not qgis"]],
    "test-1.7": [[*PYTEST, "-m", "not hostless and not qgis"]],
    "test-qgis": [[*PYTEST[:-1], "load", "-m", "qgis"]],
    "test-lowest": [[LOWEST_PYTHON, "-m", "pytest", "tests/product/test_manual.py", "-k", MAIN_JOB]],
    "docs": [[PYTHON, "manual/reference.py"], [PYTHON, "-m", "mkdocs"]],
    "pictures": [[PYTHON, "manual/pictures.py"]],
    "plugin": [[PYTHON, "-m", "build", "--wheel", "--no-isolation", "--outdir", str(BUILT)]],
    "check": [
        [PYTHON, "-m", "ruff", "check"],
        [PYTHON, "-m", "ruff", "format", "--check"],
        [NPX, "--yes", "oxlint@1.89.0", "--deny-warnings", "aeq_cmm/reports/assets"],
        [PYTHON, "-m", "mypy"],
        [PYTHON, "-c", "from importlinter.cli import lint_imports_command; lint_imports_command()"],
    ],
    "bench": [[PYTHON, "benchmarks/run.py"]],
}


def succeeds(command: list[str], *, quietly: bool = False) -> bool:
    """Run a command in the checkout."""
    output = subprocess.DEVNULL if quietly else None
    try:
        return subprocess.call(command, cwd=ROOT, stdout=output, stderr=output) == 0
    except OSError:
        return False


def run(command: list[str]) -> None:
    """Run a command in the checkout, and end with its status if it fails."""
    if command[0] == NPX and not shutil.which(NPX):
        sys.exit("Checking the pages' JavaScript needs Node.js 20.19 or later, with npx on the path.")
    status = subprocess.call(command, cwd=ROOT)
    if status:
        sys.exit(status)


def recent_python() -> str:
    """This Python, or else a newer one on the path."""
    others = (shutil.which(f"python3.{minor}") for minor in range(OLDEST[1], 20))
    found = sys.executable if sys.version_info >= OLDEST else next(filter(None, others), None)
    if found is None:
        sys.exit(f"aeq_cmm needs Python {OLDEST[0]}.{OLDEST[1]} or later, and this is {sys.version.split()[0]}.")
    return found


def make_environment() -> None:
    """Install into `.venv`, unless that was done for this very `pyproject.toml`."""
    stamp = ENVIRONMENT / "installed"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted and succeeds([PYTHON, "-c", ""]):
        return
    print(f"Installing aeq_cmm and its dependencies into {ENVIRONMENT}", flush=True)
    if not succeeds([PYTHON, "-m", "pip", "--version"], quietly=True) and not succeeds(
        [recent_python(), "-m", "venv", "--clear", str(ENVIRONMENT)]
    ):
        sys.exit("No environment could be made. On Debian or Ubuntu, run: sudo apt-get install -y python3-venv")
    if not succeeds([*PIP, "-e", ".[dev]", "aequilibrae>=2"]):
        sys.exit("pip could not install the dependencies; its messages are above.")
    stamp.write_text(wanted)


def compile_sources() -> None:
    """Write bytecode as pip does for an installed package. Where Python may not, every process would parse it anew."""
    succeeds([PYTHON, "-m", "compileall", "-q", "aeq_cmm"])


def provide_aequilibrae_1() -> None:
    """Install AequilibraE 1.7 in a folder of its own. All that it depends on is in the environment already."""
    if not AEQUILIBRAE_1.exists():
        succeeds([*PIP, "--no-deps", "--target", str(AEQUILIBRAE_1), "aequilibrae==1.7.2"])


def make_lowest_environment() -> None:
    """Make an environment in which each dependency has the version of its lower bound."""
    listed = (ROOT / "pyproject.toml").read_text(encoding="utf-8").partition("\ndependencies =")[2].partition("\n]")[0]
    pins = [requirement.replace(">=", "==") for requirement in re.findall(r'"(.*)"', listed)]
    run([PYTHON, "-m", "venv", str(LOWEST)])
    run([LOWEST_PYTHON, *PIP[1:], "--no-compile", "-e", ".", *pins, "pytest", "hypothesis", "playwright"])
    os.environ["NUMBA_CACHE_DIR"] = str(LOWEST / "kernels")  # another Numba would replace the checkout's own


def provide_spatialite() -> None:
    """Install SpatiaLite through the system's package manager, or end with the command that would."""
    probe = [
        PYTHON,
        "-c",
        "from aeq_cmm.common.spatialite import spatialite_fault; raise SystemExit(spatialite_fault())",
    ]
    if succeeds(probe, quietly=True):
        return
    command = runpy.run_path(str(ROOT / "aeq_cmm" / "common" / "spatialite.py"))["install_command"]()
    if command and (command[0] != "sudo" or sys.stdin.isatty() or succeeds(["sudo", "-n", "true"], quietly=True)):
        print(f"AequilibraE needs SpatiaLite. Installing it with: {' '.join(command)}", flush=True)
        if "apt-get" in command:
            succeeds([*command[: command.index("install")], "update", "-qq"])
        succeeds(command)
    if not succeeds(probe):
        sys.exit(2)


def main() -> None:
    """Run the task that the command line names."""
    task, *extra = sys.argv[1:] or [""]
    if task not in TASKS:
        sys.exit(__doc__)
    make_environment()
    if task not in ("check", "plugin", "docs"):
        compile_sources()
        provide_spatialite()
    if task.startswith("test"):
        provide_aequilibrae_1()
    if task == "test-1.7":
        if not AEQUILIBRAE_1.exists():
            sys.exit("pip could not install AequilibraE 1.7; its messages are above.")
        os.environ["PYTHONPATH"] = str(AEQUILIBRAE_1)
    if task == "test-lowest":
        make_lowest_environment()
    if task == "docs":
        extra = extra or ["build"]
    commands = TASKS[task]
    if task == "plugin":
        run(commands[0])
        wheel = max(BUILT.glob("aeq_cmm-*.whl"), key=lambda path: path.stat().st_mtime)
        commands = [[PYTHON, "-m", "aeq_cmm", "qgis-plugin", str(BUILT / "aeq_cmm_qgis.zip"), "--wheel", str(wheel)]]
    for command in commands[:-1]:
        run(command)
    run([*commands[-1], *extra])


if __name__ == "__main__":
    main()
