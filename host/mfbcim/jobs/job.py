"""Everything that a device is asked to do."""

import math
from dataclasses import dataclass, replace

from ..errors import InputError
from ..problems.problem import Problem
from ..util.validation import TINY, as_number, within
from .calibration import Calibration
from .settings import MAX_COUNT, Settings

MAX_SEED = 2**32 - 1
TRIGGER_TIMEOUT = 10.0  # seconds


def whole(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as a whole number from `low` to `high`, or refuse it by `name`."""
    return within(name, as_number(name, value, whole=True), low, high)


@dataclass(frozen=True)
class Tracing:
    """Follow the run's first trial: one row in `every` round trips, with these pulses."""

    every: int = 1
    pulses: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "every", whole("a trace's step", self.every, 1, MAX_COUNT))
        pulses = tuple(whole("a traced pulse", p, 0, MAX_COUNT) for p in self.pulses)
        object.__setattr__(self, "pulses", pulses)


@dataclass(frozen=True)
class Sampling:
    """Count the energies from `lowest` to `highest`, and the states within `window` of the best.

    All three are energies in the problem's units. With no window, no states are kept.
    """

    lowest: float
    highest: float
    window: float | None = None

    def __post_init__(self) -> None:
        if not as_number("lowest", self.lowest) <= as_number("highest", self.highest):
            raise InputError("a histogram's lowest energy must not be above its highest")
        if self.window is not None and as_number("window", self.window) < 0:
            raise InputError(f"the window must be at least 0, not {self.window}")


@dataclass(frozen=True)
class Job:
    """A problem with all of its settings chosen. In emulation, it always gives the same trials."""

    problem: Problem
    settings: Settings
    seed: int = 0
    first_trial: int = 0  # a trial's noise follows from the seed and its index
    target: float | None = None  # a trial ends when it reaches this value of the objective
    tracing: Tracing | None = None
    sampling: Sampling | None = None
    calibration: Calibration | None = None  # set when the optics are a bench
    endless: bool = False  # a streamed trial goes on after `round_trips`, with its ramps ended
    record: int = 0  # every sample of the first so many trials is kept; see `recorded_trials`
    triggered: bool = False  # on a bench, each trial waits for a rising edge on `trigger_in`
    trigger_timeout: float = TRIGGER_TIMEOUT  # the run fails if one waits for more seconds

    def __post_init__(self) -> None:
        last_first = MAX_COUNT - self.settings.trials
        object.__setattr__(self, "seed", whole("the seed", self.seed, 0, MAX_SEED))
        object.__setattr__(
            self, "first_trial", whole("the first trial", self.first_trial, 0, last_first)
        )
        object.__setattr__(self, "record", whole("the trials to record", self.record, 0, MAX_COUNT))
        if self.target is not None:
            object.__setattr__(self, "target", as_number("the target", self.target))
        self._check_trigger()
        if self.tracing and max(self.tracing.pulses, default=0) >= self.problem.n:
            raise InputError(
                f"pulse {max(self.tracing.pulses)} cannot be traced: "
                f"pulses count from 0 to {self.problem.n - 1}"
            )

    def _check_trigger(self) -> None:
        if self.triggered not in (True, False):
            raise InputError(f"triggered must be true or false, not {self.triggered!r}")
        if self.triggered and self.calibration is None:
            raise InputError(
                "only a bench has a trigger input, so a triggered run needs bench mode"
            )
        name = "the trigger's timeout"
        seconds = within(name, as_number(name, self.trigger_timeout), TINY, math.inf)
        object.__setattr__(self, "triggered", bool(self.triggered))
        object.__setattr__(self, "trigger_timeout", seconds)

    @property
    def round_trips(self) -> int:
        return MAX_COUNT if self.endless else self.settings.round_trips

    @property
    def trial_indices(self) -> range:
        return range(self.first_trial, self.first_trial + self.settings.trials)

    @property
    def recorded_trials(self) -> range:
        """The indices of the trials to record: the first `record`, or all if there are fewer."""
        return self.trial_indices[: self.record]

    def part(self, trials: range) -> "Job":
        """Return the job that runs only these of the trials, and traces and records its share."""
        recorded = range(trials.start, min(trials.stop, self.recorded_trials.stop))
        return replace(
            self,
            settings=replace(self.settings, trials=len(trials)),
            first_trial=trials.start,
            tracing=self.tracing if trials.start == self.first_trial else None,
            record=len(recorded),
        )
