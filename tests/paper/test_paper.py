"""The paper's examples give its published figures."""

import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from support import cli

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("paper")
    assert "Sioux Falls: done" in cli("paper", made, "--quick")
    return made


@pytest.fixture
def table(folder):
    return lambda name: pd.read_csv(folder / f"{name}.csv")


def test_the_page_shows_every_table_and_figure(folder):
    page = (folder / "index.html").read_text(encoding="utf-8")
    for number in ("3_2", "6_3", "6_6", "6_7", "6_9", "6_11", "6_12", "6_13"):
        assert f'src="figure_{number}.png"' in page
        assert imread(folder / f"figure_{number}.png").std() > 0.05
    assert all(f"Table 6.{number}." in page for number in range(1, 6))


def test_two_links(table):
    assert table("figure_3_2").difference.max() == pytest.approx(0.0322, abs=5e-5)
    assert_allclose(table("figure_6_3").cmm, table("figure_6_3").quartic_root, atol=1e-6)


def test_five_links(table):
    summary, history = table("table_6_1"), table("table_6_2")
    assert_allclose(summary["CMM: converged"][:5], [21.556, 78.444, 78.444, 21.556, 56.889], atol=6e-4)
    assert list(summary["Probit: 40 iterations, simulated"][:5].round()) == [22, 78, 78, 22, 56]
    assert_allclose(history.filter(like="ours"), history.filter(like="published"), atol=0.02)


def test_braess(table):
    paradox, excess = (table(name).set_index("demand") for name in ("figure_6_6", "figure_6_7"))
    # Two trips all cross by link 3; without it, they split evenly.
    assert paradox.Deterministic[2.0] == pytest.approx(3 * (1 + 2 * (2 / 3.2) ** 2) / (11 + 3 / 3.2**2) - 1)
    assert (excess > -1e-9).all(axis=None)
    assert (paradox.drop(columns="System optimum").loc[9.0] > 0.1).all()


def test_the_papers_algorithms_and_ours_agree(table):
    for name in ("table_6_3", "table_6_4"):
        assert_allclose(table(name)["Cost difference"], table(name)["Our solver: cost difference"], atol=2e-4)
    times, costs = table("table_6_5_times"), table("table_6_5")
    assert times[times["CMM target met"]]["CMM flow difference between solvers"].max() < 2e-3
    assert_allclose(costs["Cost difference: simulated probit"], costs["Cost difference: analytic probit"], atol=3e-3)
