"""What a change to each link would do to total vehicle-time."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import RoadDelay, times_and_slopes
from aeq_cmm.engine.equilibrium.gradients import adjoint, penalty_gradient, toll_gradient
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.loading import Loading
from aeq_cmm.inputs.inputs import Inputs

_STEP = 1e-6  # the relative change in a capacity or a time, for the finite differences of a delay function


def link_sensitivities(inputs: Inputs, loading: Loading, point: Point, vehicles: Floats) -> pd.DataFrame:
    """Return the derivative of total vehicle-time with respect to each link's capacity, free-flow time and toll.

    `vehicles` is the flow of all classes on each of the solver's links. On route sets, the derivatives are as
    exact as the equilibrium is. Over all routes, they are those of the routes that guide it.
    """
    worth = [point.time[None]] * len(loading.travellers)
    tolerance = min(max(point.rgap, 1e-9), 1e-4)
    at_junctions = penalty_gradient(loading)
    gradient = adjoint(loading, point, worth, vehicles + at_junctions, tolerance)
    links, delay = inputs.links, inputs.delay
    roads = slice(len(links))

    def times(changed: RoadDelay) -> Floats:
        return times_and_slopes(changed, point.flow[roads])[0]

    wider = times(delay._replace(capacity=delay.capacity * (1 + _STEP)))
    narrower = times(delay._replace(capacity=delay.capacity * (1 - _STEP)))
    extra_time = _STEP * (delay.free_time + 1)
    slower = times(delay._replace(free_time=delay.free_time + extra_time))
    columns = {
        "capacity": gradient.time[roads] * (wider - narrower) / (2 * _STEP * delay.capacity),
        "time": gradient.time[roads] * (slower - times(delay)) / extra_time,
        "toll": (toll_gradient(loading, gradient.vehicle) + at_junctions)[roads],
    }
    table = {"link_id": links.link_id, "direction": links.direction}
    # Adding 0.0 turns a negative zero into a plain one.
    return pd.DataFrame(
        table | {name: np.where(vehicles[roads] > 0, value, 0.0) + 0.0 for name, value in columns.items()}
    )
