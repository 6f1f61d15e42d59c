"""The arrays in which a vector of trials lives. Only a recording grows with the round trips."""

from collections import namedtuple
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...chip import formats as f
from ...chip.builds import words_for
from ...chip.registers.core import (
    CONTROLLER,
    EMULATOR,
    RECORD_HEADER,
    RUN,
    SATURATION_KINDS,
    TRACE_HEADER,
)
from ...chip.registers.schema import Access
from ...chip.schedules import SCHEDULED
from .lanes import LANES, rows
from .layout import Couplings, padded
from .subsets import table_rows

if TYPE_CHECKING:  # the kernel is compiled again after an edit to anything else that is imported
    from ...jobs.job import Job
    from ...jobs.program import Program

_DEFAULTS = {
    register.name: register.default
    for block in (CONTROLLER, EMULATOR, RUN)
    for register in block.registers
    if register.access is Access.SETTING
}
# What the kernel needs of the build's `Arithmetic`. One compiled kernel serves every build.
_BUILD_FACTS = ("has_cavity", "feedback_dropped", "error_dropped")
# The kernel's `r`: every register that holds a setting, and then those facts.
_WORD_NAMES = [*_DEFAULTS, *_BUILD_FACTS]
Words = namedtuple("Words", _WORD_NAMES)  # type: ignore[misc]
_MAX_RESULTS = 1024  # in one stretch


def register_words(program: "Program") -> np.ndarray:
    """The fields of `Words` for a program, as one array of 32-bit integers."""
    facts = {name: getattr(program.arithmetic, name) for name in _BUILD_FACTS}
    values = {**_DEFAULTS, **program.registers, **facts}
    return np.array([values[name] for name in _WORD_NAMES]).astype(np.int32)


# The rows of `Batch.scalars`. Each holds one number for each lane's trial.
_NAMED_ROWS = 23
(
    TRIAL,  # its index, which keys its noise
    ACTIVE,  # a mask of the lanes that hold a trial
    TRIP,  # the round trips that it has finished
    PAIR_SUM,  # the sum over pairs of J s s
    ENERGY,
    BEST,  # its lowest energy so far
    BEST_TRIP,  # the round trip that found that energy, counted from 1
    SINCE_BEST,  # round trips since then, or since beta was last zeroed
    PUMP,  # p
    TARGET,  # the target intensity a
    MAGNITUDE,  # the last round trip's mean magnitude
    PUMP_RAMP,  # the schedules' values, in the order of SCHEDULED
    TARGET_RAMP,
    GAIN_RAMP,
    SELF_RAMP,
    BETA_RAMP,
    # A single lane can be reached only in memory. These rows carry a value between a vector and a
    # loop over its lanes, and mean nothing outside the function that writes them.
    STARTING,
    NEW_TRIAL,
    LAW_INDEX,
    PUMP_SWING,
    TARGET_SWING,
    WAS_ACTIVE,
    LANE_TRIPS,
) = range(_NAMED_ROWS)
# Each of these begins a row for each schedule: the segment that it is in, and that one's fields.
SCHEDULES = len(SCHEDULED)
SEGMENT, STEP, UNTIL, SCALARS = (_NAMED_ROWS + k * SCHEDULES for k in range(4))

# The entries of `Batch.counts`, which begins with a count for each kind of saturation.
COUNTS = len(SATURATION_KINDS) + 6
(
    TRIPS_RUN,  # summed over the lanes
    RESULTS,  # the rows in use of three arrays of `Records`
    STATES,
    TRACE_ROWS,
    NEXT_TRIAL,  # the trials still to start; only these two entries outlast a stretch
    END_TRIAL,
) = range(len(SATURATION_KINDS), COUNTS)


class Batch(NamedTuple):
    """The state of the trials that share a vector.

    Unless noted, an array has a row for each pulse and a lane for each trial. Some serve two ends
    in turn within a round trip, so that more of the state stays in the CPU's cache.
    """

    # The emulated optics.
    amplitude: np.ndarray  # mu
    variance: np.ndarray  # sigma - 1/2
    vacuum: np.ndarray  # random bits, and then the measurement noise w that they give
    detector_noise: np.ndarray
    feedback_noise: np.ndarray
    pump_noise: np.ndarray

    # The controller.
    average: np.ndarray  # the smoothed sample, whose sign is the spin
    error: np.ndarray  # e
    latest: np.ndarray  # this round trip's sample, and then its feedback before the last shift
    before: np.ndarray  # the last round trip's sample
    coupled: np.ndarray  # J m, and then the displacement

    # The columns that J multiplies. They are int16, and end in a row of zeros for J's padding.
    sample: np.ndarray  # the sample, clipped and rounded
    steady: np.ndarray  # the spin, or 0 where it has just flipped
    packed: np.ndarray  # room for either column, with two or four pulses in each row
    flipped: np.ndarray  # a plain list of the pulses that flipped in any lane
    table: np.ndarray  # if J is laid out as terms: both columns, and the sums of their subsets

    # The trials. Every kernel's batch has these, from `trial_arrays`.
    signs: np.ndarray  # the spins as bits, with a row for each word of 32
    best_signs: np.ndarray  # the same for each trial's best state
    scalars: np.ndarray  # the rows that are named above
    overflows: np.ndarray  # a row for each kind of saturation
    counts: np.ndarray  # a plain list of the entries that are named above


class Records(NamedTuple):
    """What a stretch of round trips leaves for the host. An array is empty if it is not wanted."""

    results: np.ndarray  # a record of each finished trial's best state
    histogram: np.ndarray  # the round trips in each bin of energy
    states: np.ndarray  # a record of each state within the sampling window
    pulses: np.ndarray  # the indices of the traced pulses
    trace: np.ndarray  # each row has the trace's header, those pulses' levels, and their errors
    # These three have an entry for each of the vector's recorded trials, and outlast a stretch.
    recorded_trials: np.ndarray  # their indices, which are consecutive
    recording: np.ndarray  # [trial, round trip, pulse] of samples
    recorded_trips: np.ndarray  # the round trips that are filled in


def trial_arrays(n: int, trials: range) -> dict[str, np.ndarray]:
    """The fields of an idle batch that `trials.py` keeps.

    The kernel starts `trials` in order, as lanes fall free.
    """
    counts = np.zeros(COUNTS, np.int64)
    counts[NEXT_TRIAL], counts[END_TRIAL] = trials.start, trials.stop
    return {
        "signs": rows(words_for(n)),
        "best_signs": rows(words_for(n)),
        "scalars": rows(SCALARS),
        "overflows": rows(len(SATURATION_KINDS)),
        "counts": counts,
    }


def new_batch(n: int, couplings: Couplings, trials: range) -> Batch:
    """An idle batch for `n` pulses."""
    size = padded(n)
    return Batch(
        amplitude=rows(size),
        variance=rows(size),
        vacuum=rows(size),
        detector_noise=rows(size),
        feedback_noise=rows(size),
        pump_noise=rows(size),
        average=rows(size),
        error=rows(size),
        latest=rows(size),
        before=rows(size),
        coupled=rows(size),
        sample=rows(size + 1, np.int16),
        steady=rows(size + 1, np.int16),
        packed=rows(size // 2),
        flipped=np.zeros(size, np.uint32),
        table=rows(table_rows(n) if len(couplings.terms) else 0),
        **trial_arrays(n, trials),
    )


def new_records(job: "Job", trials: range, stretch: int) -> Records:
    """Room for what a job wants recorded in `stretch` round trips of a vector with these trials."""
    recorded = np.arange(trials.start, min(trials.stop, job.recorded_trials.stop))
    record_width = len(RECORD_HEADER) + words_for(job.problem.n)
    wants_states = job.sampling is not None and job.sampling.window is not None
    traced = job.tracing.pulses if job.tracing else ()
    trace_width = len(TRACE_HEADER) + 2 * len(traced)
    return Records(
        results=np.zeros((_MAX_RESULTS, record_width), np.int32),
        histogram=np.zeros(f.HISTOGRAM_BINS if job.sampling else 0, np.int64),
        states=np.zeros((stretch * LANES if wants_states else 0, record_width), np.int32),
        pulses=np.array(traced, np.int64),
        trace=np.zeros((stretch if job.tracing else 0, trace_width), np.int32),
        recorded_trials=recorded,
        recording=np.zeros((len(recorded), job.round_trips, job.problem.n), np.int16),
        recorded_trips=np.zeros(len(recorded), np.int64),
    )
