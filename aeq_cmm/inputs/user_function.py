"""Checking a delay function that the user supplies. Equilibrium needs times that are finite and never fall."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.engine.delay.user_delay import UserDelay
from aeq_cmm.inputs.links import Links

_LOADS = np.concatenate([np.linspace(0, 2, 101), np.geomspace(2, 10, 21)[1:]])  # flows to try, as shares of capacity
_ROUNDING = 1e-9  # a time that falls by less than this share has not fallen


class UserFunction(NamedTuple):
    """A delay function as the user states it."""

    name: str
    times: Callable[[Floats, Floats, Floats, dict[str, Floats]], Floats]  # of flow, free time, capacity and parameters
    bounds: Mapping[str, tuple[float, float]]  # the least and the most of each parameter


@dataclass(frozen=True)
class GuardedFunction:
    """The user's function, wrapped for `UserDelay`. It refuses a negative or non-finite time at any flow."""

    function: UserFunction
    links: Links
    used: Bools  # the links that any class may use; the others keep their free-flow times

    def __call__(self, flow: Floats, free_time: Floats, capacity: Floats, parameter: Floats) -> Floats:
        """Return each link's time."""
        parameters = dict(zip(self.function.bounds, parameter.T, strict=False))
        try:
            with np.errstate(all="ignore"):
                time = self.function.times(flow, free_time, capacity, parameters)
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"The delay function '{self.function.name}' failed ({cause}).") from error
        is_finite = np.isfinite(time)
        self.refuse(~is_finite, "is not finite", flow / capacity)
        self.refuse(time < 0, "gives a negative time", flow / capacity)
        return np.where(is_finite & (time >= 0), time, free_time)

    def refuse(self, wrong: Bools, fault: str, load: Floats) -> None:
        """Raise an error that names the used links among the wrong ones, if there are any."""
        wrong = wrong & self.used
        if wrong.any():
            raise InputError(
                f"The delay function '{self.function.name}' {fault} on {' '.join(self.links.named(wrong))}, at "
                f"{load[wrong].min():.3g} times the capacity. Equilibrium needs finite times that never fall as flow "
                "rises, and the solver tries flows far over capacity."
            )


def check_rising(delay: UserDelay, function: GuardedFunction) -> None:
    """Refuse a function that falls, or is negative or not finite, between no flow and ten times the capacity."""
    capacity = np.where(np.isfinite(delay.capacity), delay.capacity, 1.0)
    previous = np.zeros(len(capacity))
    for load in _LOADS:
        time = function(load * capacity, delay.free_time, delay.capacity, delay.parameter)
        function.refuse(time < previous * (1 - _ROUNDING), "falls as flow rises", np.full(len(time), load))
        previous = time
