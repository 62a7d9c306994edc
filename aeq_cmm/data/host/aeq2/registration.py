"""Teaching the stock `TrafficAssignment` our algorithm names."""

from functools import wraps
from typing import Any

from aequilibrae.traffic import TrafficAssignment

from aeq_cmm.data.host.aeq2.assignment import StochasticAssignment
from aeq_cmm.engine.choice.models import MODELS


def register() -> None:
    """Let a stock `TrafficAssignment` accept 'cmm-sue' and our other algorithms. Safe to call again.

    One that is made with such a name becomes a `StochasticAssignment`. Others are untouched.
    """
    if set(MODELS) <= set(TrafficAssignment.all_algorithms):
        return
    stock_constructor = TrafficAssignment.__init__

    @wraps(stock_constructor)
    def construct(self: TrafficAssignment, **arguments: Any) -> None:
        if isinstance(self, StochasticAssignment) or str(arguments.get("algorithm")).lower() not in MODELS:
            stock_constructor(self, **arguments)
            return
        original_type = type(self)
        if original_type is TrafficAssignment:
            self.__class__ = StochasticAssignment
        else:  # a user's subclass keeps its own methods
            self.__class__ = type(original_type.__name__, (original_type, StochasticAssignment), {})
        StochasticAssignment.__init__(self, **arguments)

    TrafficAssignment.__init__ = construct
    TrafficAssignment.all_algorithms = [*TrafficAssignment.all_algorithms, *MODELS]
