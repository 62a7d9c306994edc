"""What a change to each link would do to total vehicle-time."""

import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.links import Links
from aeq_cmm.engine.delay.functions import AnyDelay, times_and_slopes
from aeq_cmm.engine.equilibrium.gradients import adjoint, toll_gradient
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.loading import Loading

_STEP = 1e-6  # of a capacity or a time, for the derivative of a delay function


def link_sensitivities(links: Links, loading: Loading, point: Point, vehicles: Floats) -> pd.DataFrame:
    """For the vehicles[link] of all classes. It is as exact as the equilibrium is."""
    worth = [point.time[None]] * len(loading.travellers)
    found = adjoint(loading, point, worth, vehicles, min(max(point.rgap, 1e-9), 1e-4))
    delay = loading.problem.delay

    def times(changed: AnyDelay) -> Floats:
        return times_and_slopes(changed, point.flow)[0]

    wider, narrower = (times(delay._replace(capacity=delay.capacity * (1 + way * _STEP))) for way in (1, -1))
    extra_time = _STEP * (delay.free_time + 1)
    slower = times(delay._replace(free_time=delay.free_time + extra_time))
    columns = {
        "capacity": found.time * (wider - narrower) / (2 * _STEP * delay.capacity),
        "time": found.time * (slower - times(delay)) / extra_time,
        "toll": toll_gradient(loading, found.vehicle),
    }
    table = {"link_id": links.link_id, "direction": links.direction}
    return pd.DataFrame(table | {name: np.where(vehicles > 0, value, 0.0) + 0.0 for name, value in columns.items()})
