"""`solve`, on tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aeq_cmm.assignment.settings import Settings
from aeq_cmm.assignment.solve import solve
from aeq_cmm.config.choice_settings import RouteSettings
from aeq_cmm.inputs.inputs import bpr_inputs

from support import DIAMOND, links_of, python, small, solved

pytestmark = pytest.mark.hostless

LINKS = links_of(DIAMOND).rename(columns={"time": "free_flow_time"})
ZONES, TRIPS = np.array([1, 2]), np.array([[0, 150.0], [0, 0]])


def test_it_imports_nothing_of_aequilibrae():
    assert "aequilibrae" not in python(
        "-c", "import sys, aeq_cmm.assignment.solve, aeq_cmm.inputs.inputs; print(*sys.modules)"
    )


def test_it_gives_the_answer_of_the_assignment_class():
    solution, assignment = solve(bpr_inputs(LINKS, ZONES, TRIPS), Settings(rgap=1e-8)), small(DIAMOND, {(1, 2): 150})
    assert solution.results().equals(solved(assignment).results())
    assert_allclose(solution.select_link(0, LINKS.link_id.to_numpy() == 5).trips.sum(), solution.vehicles[0][4])


def test_a_start_keeps_the_routes_that_a_changed_network_still_has():
    start = solve(bpr_inputs(LINKS, ZONES, TRIPS), Settings()).warm_start()
    cut = bpr_inputs(LINKS[:4], ZONES, TRIPS, routes=RouteSettings(k=1, grow=False))
    assert [list(route) for route in solve(cut, Settings(), start).routes().links] == [[1, 2], [3, 4]]
