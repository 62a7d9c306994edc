"""Elastic demand: how a pair's trips T answer a rise Δ in its expected cost, over the cost that it pivots on.

exponential:          T = T₀ exp(-s Δ)
constant elasticity:  T = T₀ (1 + Δ / c₀)⁻ˢ, where c₀ is the pair's generalised cost at the pivot
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from aeq_cmm.common.arrays import Floats

_MAX_EXPONENT = 30.0  # of elastic demand
_LEAST_RATIO = 0.1  # of a cost to c₀. Below it, trips rise no further.


class DemandCurve(NamedTuple):
    """The curves of some pairs. One whose rise is not finite keeps its trips."""

    fixed_trips: Floats  # [pair] T₀
    sensitivity: float  # s
    scale: Floats  # [pair] c₀, or all 0 for the exponential

    def trips(self, rise: Floats) -> Floats:
        """Return T."""
        exponent = -self.sensitivity * (np.log(self._ratio(rise)) if self.scale.any() else rise)
        exponent[~np.isfinite(exponent)] = 0.0
        return np.asarray(self.fixed_trips * np.exp(np.clip(exponent, -10 * _MAX_EXPONENT, _MAX_EXPONENT)))

    def slope(self, trips: Floats) -> Floats:
        """Return -d ln T / dΔ where T is `trips`. It is empty if demand is fixed."""
        if not self.sensitivity:
            return np.empty(0)
        if not self.scale.any():
            return np.full(len(trips), self.sensitivity)
        inverse_ratio = (trips / self.fixed_trips) ** (1 / self.sensitivity)
        return np.asarray(self.sensitivity / self.scale * inverse_ratio)

    def lost_surplus(self, rise: Floats) -> Floats:
        """Return the integral of T from 0 to a finite Δ."""
        if not self.scale.any():
            return (self.fixed_trips - self.trips(rise)) / self.sensitivity
        ratio = self._ratio(rise)
        scale = np.where(np.isfinite(self.scale), self.scale, 0.0)
        along_curve = self.fixed_trips * scale * np.log(ratio) * exprel((1 - self.sensitivity) * np.log(ratio))
        below_least_ratio = rise - scale * (ratio - 1)
        return np.asarray(along_curve + self.trips(rise) * below_least_ratio)

    def _ratio(self, rise: Floats) -> Floats:
        return np.maximum(1 + np.where(np.isfinite(rise), rise, 0.0) / self.scale, _LEAST_RATIO)
