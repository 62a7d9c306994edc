"""The warning that flows will be far beyond the capacities."""

import pytest

import aeq_cmm

from support import editing, sql


def overloaded(project):
    return aeq_cmm.check(project).findings.query("kind == 'overload'")


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
@pytest.mark.filterwarnings("ignore:.*did not converge")
def test_a_run_warns_once_before_it_iterates(sioux, caplog, algorithm):
    sql(sioux, "UPDATE links SET capacity_ab = capacity_ab / 1000")
    with editing(sioux) as (config, _):
        config["assignment"]["max_iter"] = 2
    with caplog.at_level("INFO", "aeq_cmm"):
        aeq_cmm.run(sioux, algorithm=algorithm)
    [place] = [index for index, line in enumerate(caplog.messages) if "far beyond the capacities" in line]
    assert "thousands" in caplog.messages[place]
    assert not any("Iteration" in line for line in caplog.messages[:place])


def test_it_names_tiny_links_that_trips_cannot_avoid(sioux):
    """Zone 1 sends 8,800 trips, and links 1 and 2 are its only ways out."""
    sql(sioux, "UPDATE links SET capacity_ab = 2 WHERE a_node = 1")
    found = overloaded(sioux)
    assert set(found.link_id) <= {1, 2}
    assert sum(float(detail.split()[0].replace(",", "")) for detail in found.detail) == pytest.approx(8800 / 2)


@pytest.mark.parametrize(
    "change",
    [
        "capacity_ab = 2 WHERE link_id = 1",  # There is a way round.
        "capacity_ab = capacity_ab / 3, power = 8",  # It is stiff.
        "b = b / (1.0 * capacity_ab * capacity_ab * capacity_ab * capacity_ab), capacity_ab = 1",  # b holds it.
    ],
)
def test_a_model_that_can_be_solved_raises_no_alarm(sioux, change):
    sql(sioux, f"UPDATE links SET {change}")
    assert overloaded(sioux).empty


@pytest.mark.parametrize("name", ["two-link", "five-link", "braess", "grid", "sioux-falls"])
def test_no_template_raises_the_alarm(template, tmp_path, name):
    assert overloaded(template(name, tmp_path / name)).empty
