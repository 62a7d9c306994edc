"""The inputs of one class, straight from tables."""

import logging
from typing import Any

import pandas as pd

from aeq_cmm.data.inputs.checked import Inputs, checked_inputs
from aeq_cmm.data.inputs.classes import UserClass
from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.inputs.supply import Supply
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.errors import Faults

BPR = Supply("BPR", {"alpha": "b", "beta": "power"}, "free_flow_time", "capacity")


def bpr_inputs(links: pd.DataFrame, zone_id: Ints, demand: Floats, **class_fields: Any) -> Inputs:
    """Return the inputs for a single class, 'car', with BPR delays.

    The `links` are one-way and have the fields that `BPR` names. `class_fields` are further fields of `UserClass`.
    """
    car_links = Links.of_network(links.assign(direction=1), zone_id)
    cars = UserClass("car", car_links, demand[:, :, None], ["car"], **class_fields)
    return checked_inputs(BPR, [cars], Faults(), logging.getLogger("aeq_cmm"))
