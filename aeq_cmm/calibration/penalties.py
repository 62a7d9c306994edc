"""Choosing the demand's penalty by held-out error, within the guidance.

A *path* weakens the penalty step by step. One path is never damped. A second leaves it where a slope first passes the
guidance's own limit, and is damped as far as its slopes need.

The trial that changes the matrix least is always taken next, and nothing in that order depends on `loosen`, which only
says where to stop. So a looser limit makes the same trials and then more, and its held-out error cannot be worse.
"""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.solution import Solution
from aeq_cmm.calibration.demand import Estimator
from aeq_cmm.calibration.matrix_change import Guidance, share_of_limits
from aeq_cmm.calibration.targets import Targets
from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.kernels import norm

MAX_STEPS = 16  # along one path
_FIRST_CHANGE = 0.01  # about the root mean square of x at the first penalty that is tried
_FIRST_SHARE = 0.25  # That penalty is strengthened until the matrix uses no more than this share of the guidance,
_MAX_STRENGTHENINGS = 6  # or this many times.
_PENALTY_FACTOR = 2.5  # from one penalty to the next
_DAMPING = 0.4  # Each retry multiplies the directions that move slopes by this.
_DAMPING_FLOOR = 0.02  # There are no more retries once their multiplier is this small.
_LEAST_GAIN = 1e-3  # A path has converged once its gains shrink to this share of the held-out error.
_logger = logging.getLogger("aeq_cmm")


class DemandFit(NamedTuple):
    """The estimate whose held-out error is least."""

    demand: list[Floats]  # [class][origin, destination, core]
    held_out: float  # %RMSE
    trials: pd.DataFrame  # from the prior's infinite penalty: fitted and held-out %RMSE, damping, and whether chosen
    changes: pd.DataFrame  # see `Guidance`
    stopped: str  # 'converged', 'held-out error', 'guidance' or 'iterations'
    lengths: list[Floats]  # as those of `Guidance`

    @property
    def moved(self) -> bool:
        """Whether it differs from the prior."""
        return not self.trials.chosen[0]


@dataclass(frozen=True)
class _Trial:
    """One step along a path: a fit to all counts, and what the step before it hands on."""

    penalty: float
    damping: float
    size: float  # about how far the unknowns move in this step
    unknowns: Floats
    fold_fits: list[Floats]  # [fold] the unknowns of the step before
    earlier_errors: tuple[float, ...]  # the held-out %RMSE of the steps before, since the damping last changed
    step: int = 1
    slope_share: float = 0.0  # the largest share of its limit that a slope uses
    other_share: float = 0.0  # likewise, of the other measures

    @property
    def share(self) -> float:
        """The least `loosen` that allows it."""
        return max(self.slope_share, self.other_share)

    @property
    def needs_damping(self) -> bool:
        """Whether a slope is past the guidance's own limit, and further past it than any other measure."""
        return self.slope_share > max(1.0, self.other_share) and self.damping > _DAMPING_FLOOR


def fit_demand(prior: Solution, targets: Targets, loosen: float) -> DemandFit:
    """Weaken the penalty for as long as the held-out error falls, and the matrix stays within the guidance."""
    search = _Search(prior, targets)
    rows = [(np.inf, search.prior_error, search.prior_error, 1.0)]
    best = search.prior
    chosen = 0
    waiting = search.first_trials()
    endings: dict[bool, str] = {}  # why each path ended, by whether it is damped
    while waiting and waiting[0].share <= loosen:
        trial = waiting.pop(0)
        fitted_error, held_out_error, fold_fits = search.errors(trial)
        _logger.info("Penalty %.3g: %%RMSE %.2f fitted, and %.2f held out", trial.penalty, fitted_error, held_out_error)
        if held_out_error < rows[chosen][2]:
            best = trial
            chosen = len(rows)
        rows.append((trial.penalty, fitted_error, held_out_error, trial.damping))
        errors = (*trial.earlier_errors, held_out_error)
        if ending := _ending(errors, trial.step):
            endings[trial.damping < 1] = ending
        else:
            waiting += search.next_trials(replace(trial, fold_fits=fold_fits, earlier_errors=errors))
            waiting.sort(key=lambda trial: trial.share)

    # The damped path exists only for the guidance's sake, so it counts only where it gave the estimate.
    barred = any(trial.damping == 1 or best.damping < 1 for trial in waiting)
    stopped = "guidance" if barred else endings.get(best.damping < 1, "converged")
    _logger.info("Chose the penalty %.3g. The last run finds its own routes, so its fit may differ.", best.penalty)
    trials = pd.DataFrame(rows, columns=["penalty", "fitted", "held_out", "damping"])
    trials.insert(3, "chosen", trials.index == chosen)
    demand = search.demand(best)
    changes = search.guidance.changes(demand, loosen)
    return DemandFit(demand, rows[chosen][2], trials, changes, stopped, search.guidance.lengths)


def _ending(errors: tuple[float, ...], step: int) -> str | None:
    """Say why a path ends after these held-out errors, or return None if it goes on."""
    gains = -np.diff(errors)
    if len(gains) and gains[-1] <= 0:
        return "held-out error"
    if len(gains) > 1 and gains[-1] < min(gains[-2], _LEAST_GAIN * errors[-1]):
        return "converged"
    return "iterations" if step >= MAX_STEPS else None


class _Search:
    """Makes trials and measures them. It is never told `loosen`."""

    def __init__(self, prior: Solution, targets: Targets) -> None:
        self.guidance = Guidance(prior)
        self._estimator = Estimator(prior, targets)
        self._targets = targets
        self._all_counts = np.ones(len(targets.count), bool)
        self._has_forked = False
        unchanged = self._estimator.unchanged
        self.prior_error = targets.error(self._estimator.modelled(unchanged))
        self.prior = _Trial(np.inf, 1.0, _FIRST_CHANGE, unchanged, [unchanged] * len(targets.held), (self.prior_error,))

    def first_trials(self) -> list[_Trial]:
        """Return the first step, which barely changes the matrix. There is none if the prior has no gradient."""
        gradient = self._estimator.objective(self.prior.unknowns, self._all_counts, 0.0)[1]
        if not gradient.any():
            return []
        start = replace(self.prior, penalty=norm(gradient) / (2 * _FIRST_CHANGE))
        trial = self._fitted(start)
        for _ in range(_MAX_STRENGTHENINGS):
            if trial.share <= _FIRST_SHARE:
                break
            start = replace(start, penalty=start.penalty * _PENALTY_FACTOR, size=start.size / _PENALTY_FACTOR)
            trial = self._fitted(start)
        return [trial]

    def next_trials(self, last: _Trial) -> list[_Trial]:
        """Return the next step along a path, and the first of the damped path if that starts here."""
        size = max(0.5 * norm(last.unknowns), min(last.size * _PENALTY_FACTOR, _FIRST_CHANGE))
        start = replace(last, penalty=last.penalty / _PENALTY_FACTOR, size=size, step=last.step + 1)
        trial = self._fitted(start)
        if last.damping < 1:
            return [self._damped(start, trial)]
        if trial.needs_damping and not self._has_forked:
            self._has_forked = True
            return [trial, self._damped(start, trial)]
        return [trial]

    def errors(self, trial: _Trial) -> tuple[float, float, list[Floats]]:
        """Return a trial's fitted and held-out %RMSE, and the fit that left out each fold."""
        estimator = self._estimator
        estimator.damping = trial.damping
        fitted = estimator.modelled(trial.unknowns)
        held_out = np.empty(len(fitted))
        fold_fits = []
        for start, held in zip(trial.fold_fits, self._targets.held, strict=True):
            fold_fits.append(estimator.fit(start, ~held, trial.penalty, trial.size))
            held_out[held] = estimator.modelled(fold_fits[-1])[held]
        return self._targets.error(fitted), self._targets.error(held_out), fold_fits

    def demand(self, trial: _Trial) -> list[Floats]:
        """Return a trial's demand, as [class][origin, destination, core]."""
        self._estimator.damping = trial.damping
        return self._estimator.demand(trial.unknowns)

    def _fitted(self, start: _Trial) -> _Trial:
        self._estimator.damping = start.damping
        unknowns = self._estimator.fit(start.unknowns, self._all_counts, start.penalty, start.size)
        slope_share, other_share = share_of_limits(self.guidance.changes(self._estimator.demand(unknowns)))
        return replace(start, unknowns=unknowns, slope_share=slope_share, other_share=other_share)

    def _damped(self, start: _Trial, trial: _Trial) -> _Trial:
        """Fit again until the slopes are held. Damping costs some error, so earlier errors are no longer the mark."""
        while trial.needs_damping:
            _logger.info("Penalty %.3g: trying again, with the matrix's slopes held more firmly", trial.penalty)
            trial = self._fitted(replace(start, damping=trial.damping * _DAMPING, earlier_errors=()))
        return trial
