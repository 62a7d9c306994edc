"""Teaching the stock `TrafficAssignment` our algorithm names."""

from functools import wraps

from aequilibrae import TrafficAssignment

from aeq_cmm.data.host.aeq1.assignment import StochasticAssignment
from aeq_cmm.engine.choice.models import MODELS


def register() -> None:
    """Let a stock `TrafficAssignment` accept 'cmm-sue' and our other algorithms. Safe to call again.

    One that is given such a name becomes a `StochasticAssignment`, with its settings so far. Others are untouched.
    """
    if set(MODELS) <= set(TrafficAssignment.all_algorithms):
        return
    stock_setter = TrafficAssignment.set_algorithm

    @wraps(stock_setter)
    def set_algorithm(self: TrafficAssignment, algorithm: str) -> None:
        if str(algorithm).lower() not in MODELS:
            stock_setter(self, algorithm)
            return
        kind = type(self)
        if kind is TrafficAssignment:
            object.__setattr__(self, "__class__", StochasticAssignment)
        else:  # a user's subclass keeps its own methods
            object.__setattr__(self, "__class__", type(kind.__name__, (kind, StochasticAssignment), {}))
        StochasticAssignment.set_algorithm(self, algorithm)

    TrafficAssignment.set_algorithm = set_algorithm
    TrafficAssignment.all_algorithms = [*TrafficAssignment.all_algorithms, *MODELS]
