"""Rerunning the paper, and the page that sets our values beside its own."""

from pathlib import Path

from aeq_cmm.common.files import PathLike, replacing, write_file
from aeq_cmm.engine.kernels import on_compilation
from aeq_cmm.paper.braess import braess
from aeq_cmm.paper.figures import FIGURES
from aeq_cmm.paper.five_links import five_links
from aeq_cmm.paper.grid import grid
from aeq_cmm.paper.sioux_falls import sioux_falls
from aeq_cmm.paper.trials import logger
from aeq_cmm.paper.two_links import two_links
from aeq_cmm.project.databases import require_spatialite
from aeq_cmm.reports.pages import render
from aeq_cmm.tables.csv_files import write_csv


def reproduce_paper(folder: PathLike, *, quick: bool = False) -> Path:
    """Rerun the experiments of the CMM-SUE paper, and write CSV tables, PNG figures and a page.

    Args:
        folder: Where to write them.
        quick: Use fewer instances and draws, to finish far sooner.

    Returns:
        The path of the page.

    Example:
        ```python
        aeq_cmm.reproduce_paper("paper", quick=True)
        ```
    """
    require_spatialite()
    sections = []
    for experiment in (two_links, five_links, braess, grid, sioux_falls):
        with on_compilation(logger):
            findings = experiment(quick=quick)
        for name, (_, table) in findings.tables.items():
            write_csv(Path(folder, f"{name}.csv"), table)
            if name in FIGURES:
                with replacing(Path(folder, f"{name}.png")) as draft:
                    FIGURES[name](table).savefig(draft, dpi=110)
        logger.info("%s: done", findings.title)
        sections.append(findings)
    text = render("paper.html", sections=sections, quick=quick, figures=FIGURES, cell=_cell, heading=_heading)
    return write_file(Path(folder, "index.html"), text)


def _cell(column: str, value: object) -> str:
    """Format a value for a table, in the style that suits its column."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if "difference" in column.lower():
        return f"{value:.2e}"
    return f"{value:.2f}" if "seconds" in column else f"{value:.6g}"


def _heading(name: str) -> str:
    """Turn a name such as 'table_6_5_times' into the heading 'Table 6.5'."""
    kind, *number = name.split("_")[:3]
    return f"{kind.title()} {'.'.join(number)}" if number[0].isdecimal() else "Beyond the paper"
