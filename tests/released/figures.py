"""The comparisons that are pinned in the projects of release b5aadf1, and which of their figures."""

import json

import pytest

import aeq_cmm

PAIRS = [
    ("cmm", "quicker:cmm"),
    ("quicker:probit", "probit"),
    *((f"study_base_am_{year}", f"study_{name}_am_{year}") for name in ("quicker", "bypass") for year in (2030, 2040)),
]


def figures_of(comparison):
    """A comparison's figures, each under a name of its own."""
    figures = {"benefit": comparison.benefit}
    if comparison.benefit_error is not None:
        figures["benefit_error"] = comparison.benefit_error
    tables = {
        "parts": comparison.parts,
        "totals": comparison.totals[["a", "b"]],
        "links": comparison.links.set_index("link_id")[["flow_a", "flow_b", "time_a", "time_b"]],
        "cross_checks": comparison.cross_checks,
    }
    for name, table in tables.items():
        for column, values in table.astype(float).items():
            figures |= {f"{name} {row} {column}": value for row, value in values.dropna().items()}
    return figures


def assert_as_released(folder):
    """Each comparison still has all the figures that the release gave."""
    expected = json.loads((folder / "expected" / "comparisons.json").read_text(encoding="utf-8"))
    for base, scheme in PAIRS:
        now = figures_of(aeq_cmm.compare(folder, base, scheme))
        assert {name: now.get(name) for name in expected[scheme]} == pytest.approx(expected[scheme], rel=1e-9, abs=1e-9)
