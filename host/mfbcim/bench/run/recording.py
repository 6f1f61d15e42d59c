"""Refuses a recording that might not be whole. A bench cannot wait for the host in mid-trial."""

import math

from ...chip.builds import Build
from ...chip.recording import trip_samples
from ...chip.registers.core import QUEUE_DEPTHS, probe_depth
from ...devices.driver import Driver
from ...errors import InputError
from ...jobs.job import Job
from ..timing import Timing

_DRAIN_MARGIN = 0.9  # the share of its best rate that a DMA is trusted to keep up


def recordable_samples(driver: Driver, samples_hz: float, laser_hz: float) -> int:
    """Return the most samples that one trial may have, if they come at this mean rate.

    Without a DMA they must all fit the recorder's memory. With one, only their backlog must: the
    pipe to the DMA passes a sample in each clock of the slower of its two ends.
    """
    held = driver.facts["build_recorder"]
    drained_hz = _DRAIN_MARGIN * min(laser_hz, driver.facts["build_clock_hz"])
    backlog = 1 - drained_hz / samples_hz  # as a share of the samples
    kept_up_with = held / backlog if backlog > 0 else math.inf
    return max(held, int(min(driver.streamed_samples, kept_up_with)))


def _whole_trace_step(build: Build, spins: int, round_trips: int) -> int:
    """Return the least step at which a trace of every pulse fits its queues, even if unread."""
    beats = trip_samples(build, spins) // build.samples_per_clock
    rows = min(QUEUE_DEPTHS["trace"] - 1, (probe_depth(build) - 2 * build.beats) // beats + 1)
    return math.ceil(round_trips / rows)


def check_recorder_holds(driver: Driver, job: Job, timing: Timing, pulse_rate_mhz: float) -> None:
    """Raise an InputError that says what would fit, unless each recorded trial does."""
    if not job.record:
        return
    build, spins, trips = driver.build, job.problem.n, job.round_trips
    trips_hz, each_trip = pulse_rate_mhz * 1e6 / timing.slots, trip_samples(build, spins)
    most = recordable_samples(driver, trips_hz * each_trip, trips_hz * timing.frame_clocks)
    if each_trip * trips <= most:
        return
    fitting = [f"--round-trips {most // each_trip}"]
    if beats := most // trips // build.samples_per_clock:
        fitting.append(f"a problem of {beats * build.samples_per_clock} pulses")
    raise InputError(
        f"a recorded trial of {spins} pulses and {trips:,} round trips has {each_trip * trips:,} "
        f"samples, and on a bench build {build.name} holds {most:,}. It would fit with "
        f"{', or '.join(fitting)}. In place of a recording, a trace of every pulse of the first "
        f"trial would fit with --trace-every {_whole_trace_step(build, spins, trips)}"
    )
