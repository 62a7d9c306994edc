"""Gradients, against finite differences of whole runs on fixed routes and variances."""

import numpy as np
import pandas as pd
import pytest

from aeq_cmm.engine.equilibrium.gradients import adjoint, trip_gradient

from building import Travellers, assignment_of
from support import links_of, random_city, signed, small, solved

pytestmark = pytest.mark.hostless

LINKS, ZONES, TRIPS = random_city(2)
LINKS = LINKS.assign(
    variance=0.3 * LINKS.time, fee=LINKS.toll + 1, direction=LINKS.direction.where(LINKS.index % 3 > 0, 0)
)
SIDED = LINKS.assign(**{f"{name}_{way}": LINKS[name] for name in ("capacity", "time", "fee") for way in ("ab", "ba")})
SIDED = SIDED.drop(columns=["capacity", "time", "fee"])
MEETING = LINKS[:24].merge(LINKS[:24], left_on="b_node", right_on="a_node")[:8]
TURNS = pd.DataFrame({"from_link": MEETING.link_id_x, "to_link": MEETING.link_id_y, "penalty": [None, *range(1, 8)]})


def town(algorithm, links=SIDED, like=None, trips=TRIPS):
    """Two classes, two cores, tolls, preloads and turns."""
    cars = Travellers("car", {"work": trips, "shop": TRIPS.T / 2}, toll="fee")
    trucks = Travellers("truck", {"truck": TRIPS / 5}, pce=2.5, toll="fee")
    preload = pd.DataFrame({"link_id": links.link_id[:9], "direction": 1, "preload": 20.0})
    assignment = assignment_of(links, ZONES, [cars, trucks], algorithm, rgap=1e-12, preload=preload)
    assignment.set_perception(variance_field="variance")
    assignment.set_turns(TURNS)
    assignment.set_routes(supplied=None if like is None else like.routes(), grow=False)
    return solved(assignment)


def vehicle_time(assignment):
    results = assignment.results()
    vehicles = sum(signed(results, f"{core}_ab", f"{core}_ba") for core in ("work", "shop", "truck"))
    turns = assignment.turn_flows().abs().merge(TURNS)
    on_links = (vehicles * signed(results, "Congested_Time_AB", "Congested_Time_BA")).sum()
    return on_links + (turns.flow * turns.penalty).sum()


@pytest.mark.parametrize(
    ("algorithm", "error"),
    [("cmm-sue", 1e-5), ("mnl-sue", 1e-5), ("c-logit-sue", 1e-5), ("psl-sue", 1e-5), ("mnp-sue", 2e-3)],
)
def test_sensitivities_equal_finite_differences(algorithm, error):
    base = town(algorithm)
    table = base.sensitivities()
    for column, field, step in (("capacity", "capacity", 1e-2), ("time", "time", 1e-3), ("toll", "fee", 1e-3)):
        for row in table.loc[table[column].abs().nlargest(9).index[::4]].itertuples():
            name, here = f"{field}_{'ab' if row.direction > 0 else 'ba'}", SIDED.link_id == row.link_id
            up, down = (
                vehicle_time(town(algorithm, SIDED.assign(**{name: SIDED[name] + here * way}), base))
                for way in (step, -step)
            )
            assert getattr(row, column) == pytest.approx((up - down) / (2 * step), rel=error)


@pytest.mark.parametrize("algorithm", ["cmm-sue", "psl-sue"])
def test_the_gradient_for_trips_equals_finite_differences(algorithm):
    """Of a function that weighs each core on each link differently."""
    base, random = town(algorithm), np.random.default_rng(0)
    solution = base._solution
    weights = [random.normal(size=flow.T.shape) for flow in solution.vehicles]
    found = adjoint(solution.loading, solution.equilibrium.point, weights, 0.0, 1e-10)
    gradient, change = (
        trip_gradient(solution.loading, found.vehicle)[0][:, :, 0],
        1e-4 * TRIPS * random.random(TRIPS.shape),
    )
    up, down = (
        sum((weight.T * flow).sum() for weight, flow in zip(weights, other._solution.vehicles, strict=True))
        for other in (town(algorithm, like=base, trips=TRIPS + way) for way in (change, -change))
    )
    assert (gradient * change).sum() == pytest.approx((up - down) / 2, rel=1e-5)


def test_a_better_braess_link_makes_things_worse():
    rows = [(1, 3, 1), (3, 2, 45), (1, 4, 45), (4, 2, 1), (3, 4, 8)]
    links = links_of(rows, b=[40, 0, 0, 40, 0.15], power=1.0)
    table = solved(small(links, {(1, 2): 100})).sensitivities().set_index("link_id")
    assert table.capacity[5] > 0 > max(table.time[5], table.toll[5], table.capacity[1])
