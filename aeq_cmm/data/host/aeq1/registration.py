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
        original_type = type(self)
        if original_type is TrafficAssignment:
            object.__setattr__(self, "__class__", StochasticAssignment)
        else:  # a user's subclass keeps its own methods
            object.__setattr__(
                self, "__class__", type(original_type.__name__, (original_type, StochasticAssignment), {})
            )
        StochasticAssignment.set_algorithm(self, algorithm)

    TrafficAssignment.set_algorithm = set_algorithm
    TrafficAssignment.all_algorithms = [*TrafficAssignment.all_algorithms, *MODELS]
