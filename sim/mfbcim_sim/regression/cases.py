"""Problems and settings that between them reach every part of a build."""

from typing import Any

import numpy as np

from mfbcim.chip import formats as f
from mfbcim.chip.builds import Build
from mfbcim.jobs.job import Job, Sampling, Tracing
from mfbcim.jobs.presets import settings_for
from mfbcim.problems.problem import Problem
from mfbcim.results.records import RunLog
from mfbcim.results.result import Result

RAMPS: dict[str, Any] = {
    "pi_end": 0.7,
    "alpha_end": 1.4,
    "gain_end": 0.6,
    "ramp": 0.6,
    "gamma": 0.5,
    "tau": 0.1,
}
# A leading hold, jumps, a peak in the middle, and as many segments as there is room for.
SCHEDULES: dict[str, Any] = {
    "pi": "0.2:0.1,0.5:1.4,0.5:-0.3,0.9:0.6",
    "alpha": "0:0.5,0:1,0.3:2.5,0.7:0.4",
    "gain": [(k / 16, 1.2 - k % 3 / 2) for k in range(17)],
    "self_feedback": "0:0,0.6:-0.05,0.61:0.02,1:0",
}
MOMENTUM: dict[str, Any] = {
    "self_feedback": -0.7,
    "self_feedback_end": 0.2,
    "momentum": 0.6,
    "coupling_limit": 0.5,
    "field_amplitude": 0.45,
}
IMPAIRMENTS: dict[str, Any] = {
    "smoothing": 4,
    "detector_noise": 3,
    "feedback_noise": 0.01,
    "pump_noise": 0.1,
    "adc_offset": 0.01,
    "adc_bits": 9,
}


def sizes(build: Build) -> list[int]:
    """Full size first, so that the others are loaded over its remains."""
    return [build.spins, 1, 2, build.spins // 2 + 1]


def random_problem(build: Build, n: int, fields: bool = False, extreme: bool = False) -> Problem:
    """`extreme` puts every weight at a limit, and all of the first row at the same one."""
    random, most = np.random.default_rng(n), (1 << build.weight_bits - 1) - 1
    most = max(1, min(most, f.ENERGY.high // (n * n)))  # energies must fit too
    J = (
        random.choice([-most, most], (n, n))
        if extreme
        else random.integers(-most, most + 1, (n, n))
    )
    if extreme:
        J[0], J[n // 2, -1] = -most, 1
    J = np.triu(J, 1)
    h = random.integers(-3 * most, 3 * most + 1, n) if fields else np.zeros(n, int)
    return Problem.from_matrix(J + J.T, h)


def watched_job(problem: Problem, preset: str, settings: dict[str, Any], **options: Any) -> Job:
    """A job that leaves everything there is to compare: trace, histogram and states."""
    reach = float(np.abs(problem.weights).sum() + np.abs(problem.fields).sum()) / 4
    pulses = tuple(range(problem.n)) if problem.n <= 32 else (0, 1, problem.n // 2, problem.n - 1)
    watch = {"tracing": Tracing(1, pulses), "sampling": Sampling(-reach, reach, reach / 8)}
    return Job(problem, settings_for(problem, preset, settings), **{"seed": 7, **watch, **options})


def assert_same(ours: RunLog, twins: RunLog) -> None:
    first, second = (Result.gathered(log, "", "") for log in (ours, twins))
    assert len(second.trial_indices), "no trial finished"
    for name in ("trial_indices", "trial_spins", "trial_round_trips", "total_round_trips"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)
    for group in ("trace", "samples"):
        assert getattr(first, group).keys() == getattr(second, group).keys()
        for name, array in getattr(first, group).items():
            np.testing.assert_array_equal(array, getattr(second, group)[name], err_msg=name)
    assert ours.recorded.keys() == twins.recorded.keys()
    for trial, recorded in ours.recorded.items():
        np.testing.assert_array_equal(recorded.amplitudes, twins.recorded[trial].amplitudes)
    assert first.saturations == second.saturations
    assert first.lost == second.lost
