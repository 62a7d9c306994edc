"""The files that show a check's findings: a map layer, and a table."""

from collections.abc import Iterator
from pathlib import Path

from aeq_cmm.common.errors import warn
from aeq_cmm.common.files import is_open, unless_open
from aeq_cmm.reports.files import publish_table
from aeq_cmm.reports.gis.styles import Label, Layer, Rule, write_layers
from aeq_cmm.runs.check.check import Check

_COLOURS = ("#d95f02", "#2166ac", "#b2182b", "#6a3d9a", "#1b7837", "#e6ab02", "#666666", "#e7298a", "#74add1")


def publish_check(check: Check, folder: Path) -> Iterator[Path]:
    """Write the files, and yield the path of each. With no findings, those of an earlier check are removed."""
    paths = folder / "check_findings.gpkg", folder / "check_findings.csv"
    findings = check.findings
    if findings.empty:
        for path in paths:
            if is_open(path):
                warn(f"{path.name} is from an earlier check. It is open in another program, so it was not removed.")
            else:
                path.unlink(missing_ok=True)
        return
    kinds = zip(findings.kind.unique(), _COLOURS, strict=False)
    rules = [Rule(kind, colour, f"\"kind\" = '{kind}'", "3") for kind, colour in kinds]
    features = findings.astype({"link_id": float, "zone_id": float})
    layer = Layer("findings", "What looks wrong", features, rules, label=Label('"detail"'), shown=True)
    yield write_layers([layer], unless_open(paths[0]), "the check")
    yield publish_table(paths[1], findings)
