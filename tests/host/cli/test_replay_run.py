"""Replaying a recorded run gives the feedback that its controller gave."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mfbcim
from mfbcim import Problem, Tracing
from mfbcim.chip import formats as f
from mfbcim.jobs.calibration import Calibration
from mfbcim.jobs.portfolio import device_problem
from mfbcim.problems.generate import sherrington_kirkpatrick
from mfbcim_sim.reference.optics import Optics

SK = sherrington_kirkpatrick(16, 3)
SHORT = {"round_trips": 50, "seed": 4}
CALIBRATION = Path(__file__).parents[2] / "release" / "fixtures-27acc70" / "calibration.json"
SOLVE = "solve square --trials 4 --round-trips 30 --seed 1 --preset paper --set gain=0:2,1:0.5"


def two_unlike_parts():
    """Presolving scales its parts alike, and its decimal weights are rounded by a build."""
    weights = np.random.default_rng(0).normal(size=(16, 16))
    weights[:8, 8:], weights[8:, 8:] = 0, 100 * weights[8:, 8:]
    return Problem.from_matrix(np.triu(weights, 1) + np.triu(weights, 1).T, np.linspace(-1, 1, 16))


def test_each_trial_is_replayed_with_its_own_rule_and_build():
    problem, build = two_unlike_parts(), "int8-32"  # left to itself, the twin would take int16
    with pytest.warns(mfbcim.MfbcimWarning, match="round"):
        run = mfbcim.solve(problem, build=build, trials=16, record=16, **SHORT)
        replay = mfbcim.replay_result(run)
        _, places = np.unique(run.trial_rules, return_index=True)
        with mfbcim.open("twin", build) as machine:
            jobs = [replace(run.job.part(range(k, k + 1)), tracing=Tracing()) for k in places]
            alone = [machine.run(job) for job in jobs]
    assert device_problem(run.job) != problem and len(places) > 1
    for place, each in zip(places, alone, strict=True):
        np.testing.assert_array_equal(replay.energy[place], each.trace["energy"])
        np.testing.assert_array_equal(replay.pump[place], each.trace["pump"])


def test_the_words_are_those_that_displaced_the_emulated_pulses():
    """With no cavity a pulse is its last displacement, so what is left is the noise of its seed."""
    options = {"build": "lean-16x16", "trials": 2, "record": 2, **SHORT}
    run = mfbcim.solve(SK, **options)
    no_feedback = dict.fromkeys(["gain", "self_feedback", "self_feedback_end", "momentum"], 0)
    dark = run.settings.changed({**no_feedback, "gain_end": 0})
    noise = mfbcim.solve(SK, settings=dark, **options).recording
    scale, limit = run.settings.scale, run.settings.amplitude_limit
    moves = mfbcim.replay_result(run).displacement_words * (scale / f.FEEDBACK.one)
    expected = moves.clip(-limit, limit)[:, :-1] + noise[:, 1:]
    assert np.abs(moves).max() > limit
    np.testing.assert_allclose(run.recording[:, 1:], expected, atol=1.5 * scale / f.SAMPLE.one)


def test_a_run_on_the_reference_is_replayed_there(monkeypatch):
    given, evolve = [], Optics.evolve

    def spying(optics, feedback, pump):
        given.append(feedback[:3])
        evolve(optics, feedback, pump)

    monkeypatch.setattr(Optics, "evolve", spying)
    run = mfbcim.solve(SK, "reference", preset="paper", trials=3, record=3, **SHORT)
    np.testing.assert_allclose(mfbcim.replay_result(run).feedback, np.stack(given, 1), atol=1e-12)


def test_a_run_from_a_bench_needs_no_bench(tmp_path):
    run = mfbcim.solve(SK, preset="paper", trials=3, record=2, **SHORT)
    job = replace(run.job, calibration=Calibration.load(CALIBRATION))
    replace(run, job=job, device="/dev/no-such-port").save(tmp_path / "run")
    replay = mfbcim.replay_result(tmp_path / "run")
    np.testing.assert_array_equal(replay.feedback, mfbcim.replay_result(run).feedback)


@pytest.mark.parametrize("device", ["twin", "reference"])
def test_the_command_finds_the_runs_own_trials_and_stores_the_replies(cli, device):
    options = {"trials": 12, "first_trial": 2, "settings": {"smoothing": 4}, **SHORT}
    target = mfbcim.solve(SK, device, **options).best_value
    run = mfbcim.solve(SK, device, record=9, target=target, **options)
    run.save("run.npz")
    status, out, _ = cli("replay run.npz --json --compare --out replies.npz")
    facts, replay = json.loads(out), mfbcim.replay_result(run)
    assert (status, facts["device"], facts["trials_as_in_the_run"]) == (0, device, 9)
    assert facts["trial_indices"] == list(range(2, 11))
    assert facts["trial_spins"] == run.trial_spins[:9].tolist()
    assert facts["trial_values"] == run.trial_values[:9].tolist()
    assert facts["deviation"]["feedback_relative_rms"] < 0.01
    ran = ~np.isnan(run.recording[:, :, 0])
    assert not ran.all() and np.isnan(replay.feedback[~ran]).all()
    with np.load("replies.npz") as replies:
        for name in ("feedback", "displacement_words", "pump", "energy"):
            np.testing.assert_array_equal(replies[name], getattr(replay, name)[ran])
        np.testing.assert_array_equal(replies["trial"], np.nonzero(ran)[0] + 2)


@pytest.mark.parametrize("device", ["twin", "reference"])
def test_a_captures_spins_are_those_of_the_smoothed_samples(cli, device):
    options = {"preset": "paper", "settings": {"smoothing": 8}, "trials": 5, "record": 5}
    run = mfbcim.solve(SK, device, **options, **SHORT)
    np.save("sk.npy", SK.matrix())
    np.save("pulses.npy", run.recording.reshape(-1, 16))
    line = f"replay sk.npy pulses.npy --set smoothing=8 --round-trips 50 --device {device} --json"
    assert json.loads(cli(line)[1])["trial_spins"] == run.trial_spins.tolist()


def test_the_problem_and_the_options_of_the_run_may_be_repeated(cli):
    cli(f"{SOLVE} --record 2 --out run.npz")
    alone = json.loads(cli("replay run.npz --json")[1])
    again = "replay square --preset paper --set gain=0:2,1:0.5 --round-trips 30 run.npz --json"
    assert json.loads(cli(again)[1]) == alone | {"seconds": pytest.approx(0, abs=60)}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("square", "square is not a stored run, so give a CAPTURE"),
        ("nothing", "cannot read nothing"),
        ("bare.npz", "bare.npz: the run has no recorded trial"),
        ("square bare.npz", "bare.npz: the run has no recorded trial"),
        ("square run.npz --format ising", "a run of another problem"),
        ("run.npz --set gain=3 --preset auto", "this --preset, --set gain"),
        ("run.npz --round-trips 31", "this --round-trips"),
        (f"run.npz --calibration {CALIBRATION}", "this --calibration"),
        ("run.npz --slots 9", "--slots does not apply"),
        ("run.npz --flip-sign", "--flip-sign does not apply"),
        ("run.npz --out run.npz", "named twice"),
    ],
)
def test_what_contradicts_the_run_is_refused(cli, line, message):
    cli(f"{SOLVE} --record 2 --out run.npz"), cli(f"{SOLVE} --out bare.npz")
    status, out, error = cli(f"replay {line}")
    assert (status, out) == (2, "") and message in error
