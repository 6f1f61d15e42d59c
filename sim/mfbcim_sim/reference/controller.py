"""The feedback: equation 1's coupling term, and the paper's equations 4 to 6."""

import numpy as np

from mfbcim.devices.device import Reply
from mfbcim.jobs.scaling import coupling_strength, largest_weight
from mfbcim.jobs.schedule import value_at
from mfbcim.jobs.settings import SCHEDULED, Settings
from mfbcim.problems.problem import Problem


class Controller:
    """Runs `trials` trials side by side, on whatever samples it is given.

    Like e, the pump, the target and the mean magnitude are state: what one round trip's samples
    make of them acts from the next round trip on.
    """

    def __init__(self, problem: Problem, settings: Settings, trials: int = 1) -> None:
        self.settings = settings
        self.J, self.h = problem.matrix(), problem.fields
        self.xi = coupling_strength(problem)
        self.delta = settings.delta * largest_weight(problem)
        # Sums of decimal weights differ in their last bits; such energies are a tie.
        self._tie = 1e-12 * (np.abs(problem.weights).sum() + np.abs(self.h).sum())
        self._points = {name: settings.points(name) for name in SCHEDULED}
        self.trip = 0
        self.e = np.full((trials, problem.n), settings.error_range[1])
        self.smoothed = np.zeros((trials, problem.n))
        self.before = np.zeros((trials, problem.n))
        self.spins = np.ones((trials, problem.n))
        self.magnitude, self.waited = np.zeros(trials), np.zeros(trials, int)
        self.beta = np.full(trials, settings.beta)
        self.p = np.full(trials, self._ramped("pi"))
        self.a = np.full(trials, self._ramped("alpha") + settings.target_offset)
        self.best = np.full(trials, np.inf)
        self.improved = np.zeros(trials, bool)

    def _ramped(self, name: str) -> float:
        """The value in this round trip of a setting that may follow a ramp or a schedule."""
        return value_at(self._points[name], self.trip)

    def coupled(self, x: np.ndarray) -> np.ndarray:
        """J m + h |m|, on samples that are clipped and rounded as the settings say."""
        s = self.settings
        step, limit = s.coupling_range
        # Halves go up, also those that floating point has left just short.
        levels = np.clip(step * np.floor(x / step + 0.5 + 1e-9) if step else x, -limit, limit)
        magnitude = s.field_amplitude or self.magnitude[:, None]
        return levels @ self.J + s.field_gain * self.h * magnitude

    def own(self, x: np.ndarray) -> np.ndarray:
        """The self-feedback, as a rate like f."""
        s = self.settings
        return (self._ramped("self_feedback") * x + s.momentum * (x - self.before)) / s.dt

    def step(self, x: np.ndarray, mean: np.ndarray | None = None) -> Reply:
        """One round trip. `x` is g m for each trial and pulse; a `mean` gives the spins instead."""
        s, p = self.settings, self.p
        self.smoothed += (x - self.smoothed) / s.smoothing
        self.spins = spins = np.where((self.smoothed if mean is None else mean) < 0, -1.0, 1.0)

        f = self.e * self._ramped("gain") * s.j * self.xi * self.coupled(x)
        own, self.before = self.own(x), x.copy()
        self.magnitude = np.abs(self.smoothed).mean(axis=1)

        # Equation 4.
        level = f if s.error_from == "feedback" else self.smoothed
        de = -self.beta[:, None] * (level**2 - self.a[:, None]) * self.e
        self.e = np.clip(self.e + s.dt * de, s.error_range[0], s.error_range[2])

        energy = -np.einsum("ti,ti->t", spins, spins @ self.J / 2 + self.h)
        rise = energy - self.best if self.trip else np.zeros(len(energy))
        self.improved = energy < self.best - self._tie
        self.best = np.where(self.improved, energy, self.best)
        self.trip += 1

        # Equations 5 and 6.
        swing = np.tanh(rise / self.delta)
        self.p = self._ramped("pi") - s.rho_p * swing
        self.a = self._ramped("alpha") + s.rho_a * swing + s.target_offset

        # The beta ramp of Leleu et al. (arXiv 2009.04084).
        self.beta = self.beta + s.gamma * s.dt
        if s.patience:
            self.waited = np.where(self.improved, 0, self.waited + 1)
            expired = self.waited >= s.patience
            self.beta[expired], self.waited[expired] = 0, 0
        return Reply(f + own, p, energy)
