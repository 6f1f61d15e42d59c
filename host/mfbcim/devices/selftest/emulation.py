"""Checks of the emulator, and of the RAMs that a run fills, against the twin.

A PYNQ board has no twin. There each trial is run again in other words of the same RAMs.
"""

from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from ...chip.formats import HISTOGRAM_BINS
from ...chip.registers.core import QUEUE_DEPTHS, probe_depth
from ...jobs.job import Job, Sampling, Tracing
from ...jobs.presets import settings_for
from ...jobs.settings import Settings
from ...problems.problem import Problem
from ...results.records import RunLog, record_words
from ...results.result import Result
from ..device import Device
from ..driver import Driver
from .outcome import Skipped, expect

# Settings that bring all of an emulated cavity's noise sources, and the smoothing, into play.
_NOISES = {"detector_noise": 2, "feedback_noise": 0.01, "pump_noise": 0.1, "smoothing": 2}
# The settings through which the momentum rule acts on a pulse.
_ACTING = ("gain", "gain_end", "beta", "self_feedback", "self_feedback_end", "momentum")
_EVERY_STATE = Sampling(lowest=0, highest=0, window=1e12)
_VISITS_PER_BIN = 12  # on average, so that hardly a bin is missed
_SAFE_ENERGY = 2**29  # well within the format ENERGY
_NO_TWIN = "the twin needs numba, which is not installed"


def _run(device: Device, job: Job) -> Result:
    log = RunLog(job)
    device.run(job, log)
    return Result.gathered(log, device.name, "")


def _compare(driver: Driver, job: Job) -> str:
    """Run a job on the board, and fail the check unless the twin's run is the same.

    Without a twin the job is run again from one trial earlier, which moves each trial to other
    words of the RAMs. Returns a phrase that says which comparison was made.
    """
    ours = _run(driver, job)
    if find_spec("numba") is None:
        settings = job.settings.changed({"trials": job.settings.trials + 1})
        again = _run(driver, replace(job, settings=settings, first_trial=job.first_trial - 1))
        expect("each trial's spins", ours.trial_spins, again.trial_spins[1:])
        expect("their round trips", ours.trial_round_trips, again.trial_round_trips[1:])
        return f"only against the same trials run again, since {_NO_TWIN}"
    from ..twin.device import TwinDevice

    twins = _run(TwinDevice(driver.build), job)
    expect("each trial's spins", ours.trial_spins, twins.trial_spins)
    expect("their round trips", ours.trial_round_trips, twins.trial_round_trips)
    for group, wanted in ((ours.trace, twins.trace), (ours.samples, twins.samples)):
        for name, values in wanted.items():
            expect(f"`{name}`", group.get(name, []), values)
    for trial, recorded in twins.recorded.items():
        expect("recorded samples", ours.recorded[trial].samples, recorded.samples)
    expect("saturations", list(ours.saturations.values()), list(twins.saturations.values()))
    return "as on the twin"


def _spin_glass(driver: Driver, seed: int) -> Problem:
    """A random problem that fills the build, with weights and fields as large as it can take."""
    n, random = driver.build.spins, np.random.default_rng(seed)
    largest_weight = 2 ** (driver.build.weight_bits - 1) - 1
    most = min(largest_weight, _SAFE_ENERGY // n**2)
    upper = np.triu(random.integers(-most, most + 1, (n, n)), 1)
    return Problem.from_matrix(upper + upper.T, random.integers(-most, most + 1, n))


def _preset(driver: Driver, problem: Problem, name: str, given: Mapping[str, object]) -> Settings:
    """A preset's settings, in the arithmetic of the driver's build."""
    return settings_for(problem, name, {"arithmetic": driver.arithmetic.name, **given})


def states(driver: Driver) -> str:
    """Check the RAMs that hold the pulses, by a run that uses every pulse of every trial in them.

    It takes two runs, of which one traces the even beats and the other the odd ones.
    """
    build = driver.build
    size = {"trials": build.overlapped_trials, "round_trips": 24}
    beats = np.arange(build.spins) // build.samples_per_clock
    for parity in (0, 1):
        problem = _spin_glass(driver, seed=parity)
        if driver.arithmetic.has_cavity:
            settings = Settings(g2=0.01, beta=1).changed({**size, **_NOISES})
        else:
            settings = _preset(driver, problem, "momentum", size)
        tracing = Tracing(every=8, pulses=tuple(np.flatnonzero(beats % 2 == parity).tolist()))
        job = Job(problem, settings, seed=parity, first_trial=1, tracing=tracing)
        how = _compare(driver, replace(job, sampling=_EVERY_STATE))
    return f"{build.spins * build.overlapped_trials:,} pulses, {how}"


def queues(driver: Driver) -> str:
    """Check the histogram and the queues, by runs that visit each bin and go round each queue.

    With fields of 1, 2, 4 and so on and no couplings, every state has an energy of its own. With no
    feedback, the noise makes them all equally likely.
    """
    histogram_bits = (HISTOGRAM_BINS - 1).bit_length()
    n = min(driver.build.spins, histogram_bits, driver.arithmetic.field_bits - 1)
    problem = Problem.from_couplings(n, [], [], [], 2.0 ** np.arange(n))
    if driver.arithmetic.has_cavity:
        noise = Settings(gain=0, beta=0, rho_p=0, rho_a=0, g2=0.01)
    else:
        size = {"trials": Settings().trials, "round_trips": Settings().round_trips}
        noise = _preset(driver, problem, "momentum", {**size, **dict.fromkeys(_ACTING, 0)})

    # A few more trials than `results` can hold. The bins at each end take the outermost energies.
    trials = QUEUE_DEPTHS["results"] // record_words(n) + 4
    many = noise.changed({"trials": trials, "round_trips": _VISITS_PER_BIN * 2**n // trials + 1})
    each_energy = Sampling(lowest=3 - 2**n, highest=2**n - 3)
    _compare(driver, Job(problem, many, seed=0, first_trial=1, sampling=each_energy))

    # One trial with a few more round trips than the trace can hold.
    rows = max(QUEUE_DEPTHS["trace"], probe_depth(driver.build)) + 8
    long = Job(problem, noise.changed({"trials": 1, "round_trips": rows}), seed=0, first_trial=1)
    tracing = Tracing(every=1, pulses=(0,))
    how = _compare(driver, replace(long, tracing=tracing, sampling=_EVERY_STATE))
    return f"results, states, trace and {2**n:,} bins, {how}"


def against_twin(driver: Driver) -> str:
    """Check that the presets which suit the build give the same trials on it as on the twin."""
    if find_spec("numba") is None:
        raise Skipped(_NO_TWIN)
    problem = _spin_glass(driver, seed=2)
    presets = ("paper", "cac", "cfc") if driver.arithmetic.has_cavity else ("momentum",)
    tracing = Tracing(every=5, pulses=(0, problem.n - 1))
    for seed, preset in enumerate(presets):
        settings = _preset(driver, problem, preset, {"trials": 4, "round_trips": 50})
        record = 1 if seed == 0 else 0
        _compare(driver, Job(problem, settings, seed=seed, tracing=tracing, record=record))
    return f"{', '.join(presets)} on {problem.n:,} spins give the twin's trials, bit for bit"
