"""The float reference against known physics, and the twin against the reference."""

from dataclasses import replace

import numpy as np
import pytest

import mfbcim
from mfbcim import Problem, Settings, Tracing
from mfbcim.chip import formats
from mfbcim.chip.builds import Build
from mfbcim.devices.twin.device import TwinDevice
from mfbcim.results.records import RunLog
from mfbcim.results.result import Result
from mfbcim_sim.reference.controller import Controller
from mfbcim_sim.reference.optics import Optics
from mfbcim_sim.regression.cases import RAMPS, SCHEDULES, random_problem, watched_job
from mfbcim_sim.regression.comparison import compare_with_reference


def settled(pump, settings, pulses=200):
    optics = Optics(pulses, settings)
    for _ in range(2000):
        samples = optics.measure()
        optics.evolve(np.zeros(pulses), pump)
    return optics, samples


@pytest.mark.parametrize(("noise", "rms"), [("white", 0.01 / np.sqrt(0.1)), ("unit", 0.005)])
def test_the_vacuum_stays_the_vacuum(noise, rms):
    optics, samples = settled(0.0, Settings(noise=noise))
    assert not optics.mu.any()
    np.testing.assert_allclose([optics.sigma, optics.eta], 0.5)
    assert samples.std() == pytest.approx(rms, rel=0.15)


def test_above_threshold_the_intensity_is_the_excess_pump():
    optics, _ = settled(3.5, Settings())
    np.testing.assert_allclose(1e-4 * optics.mu**2, 1.5, rtol=0.03)
    assert 60 < (optics.mu > 0).sum() < 140


def test_a_negative_pump_squeezes_the_amplitude():
    optics, _ = settled(-0.8, Settings())
    assert (optics.sigma < 0.4).all()
    np.testing.assert_allclose(optics.eta, 2 / (2 * 1.2), rtol=1e-3)


def test_the_controller_by_hand():
    controller = Controller(Problem.from_matrix([[0, -2], [-2, 0]]), Settings())
    first = controller.step(np.array([[0.5, -1.0]]))
    np.testing.assert_allclose(first.feedback, [[1.0, -0.5]])
    np.testing.assert_allclose(controller.e, [[1 + 0.025 * 0.05 * 0.75, 1]])
    second = controller.step(np.array([[1.0, 1.0]]))
    assert (first.energy, second.energy, second.pump) == (-2, 2, 0.2)
    assert (controller.p[0], controller.a[0]) == pytest.approx((-0.8, 2))


def twin_trial(job, samples):
    log = RunLog(job)
    with TwinDevice().stream(job, log) as exchange:
        reply = exchange(samples * (exchange.program.full_scale / formats.SAMPLE.one))
    return exchange.program, reply, Result.gathered(log, "", "").trace


@pytest.mark.parametrize("build", ["ternary-48", "int8-48", "int16-48"])
@pytest.mark.parametrize("preset", ["paper", "open-loop", "cac", "cfc"])
def test_the_twin_is_within_the_bound_of_the_reference(build, preset):
    problem = random_problem(Build.named(build), 47, fields=preset in ("paper", "cfc"))
    job = watched_job(problem, preset, {"round_trips": 100, "trials": 1, "delta": 9, **RAMPS})
    job = replace(job, tracing=Tracing(1, tuple(range(47))))
    samples = np.random.default_rng(0).integers(-3000, 3000, (100, 47))
    program, reply, trace = twin_trial(job, samples)
    assert compare_with_reference(job, program, samples, reply, trace) > 0.7
    with pytest.raises(AssertionError, match="feedback"):
        wrong = reply._replace(feedback=1.02 * reply.feedback)
        compare_with_reference(job, program, samples, wrong, trace)


@pytest.mark.parametrize("round_trips", [7, 100])
def test_the_twin_follows_the_reference_through_schedules(round_trips):
    problem = random_problem(Build.named("int8-32"), 24, fields=True)
    job = watched_job(problem, "paper", {"round_trips": round_trips, "trials": 1, **SCHEDULES})
    samples = np.random.default_rng(0).integers(-2000, 2000, (round_trips, 24))
    program, reply, trace = twin_trial(job, samples)
    assert compare_with_reference(job, program, samples, reply, trace) > 0.9
    longer = replace(job, settings=job.settings.changed({"round_trips": round_trips + 1}))
    with pytest.raises(AssertionError):
        compare_with_reference(longer, program, samples, reply, trace)


@pytest.mark.parametrize(
    "impairment",
    [{}, {"detector_noise": 3}, {"feedback_noise": 0.02}, {"adc_offset": 0.05}, {"adc_bits": 5}],
)
def test_twin_and_reference_have_the_same_noise_below_threshold(impairment):
    settings = {"gain": 0, "pi": 1.2, "pi_end": None, "g2": 1e-3, **impairment}
    options = {"preset": "open-loop", "settings": settings, "trials": 1, "round_trips": 1500}
    x, y = (
        mfbcim.solve(np.zeros((64, 64)), device, tracing=Tracing(1, range(64)), seed=0, **options)
        .trace["amplitude"][300:]
        for device in ("twin", "reference")
    )  # fmt: skip
    assert x.std() == pytest.approx(y.std(), rel=0.05)
    assert x.mean() == pytest.approx(y.mean(), abs=0.1 * y.std())
    # What outlasts a round trip is the pulse's own motion, seen through the samples' white noise.
    memory = pytest.approx((y[1:] * y[:-1]).mean(), rel=0.2, abs=4 * y.var() / np.sqrt(y.size))
    assert (x[1:] * x[:-1]).mean() == memory
