"""Jobs for a lean build, on the twin."""

import json

import numpy as np
import pytest

import mfbcim
from mfbcim.cli import main
from mfbcim.errors import InputError, MfbcimWarning
from mfbcim.jobs.job import Tracing
from mfbcim.problems.generate import KINDS
from mfbcim.problems.problem import Problem

BUILD, PROBLEM = "lean-48x16", KINDS["sk"](40, 3)


def with_fields(n, seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.integers(-1, 2, (n, n)), 1)
    return Problem.from_matrix(upper + upper.T, random.integers(-3, 4, n))


@pytest.mark.parametrize("problem", [PROBLEM, with_fields(30, 0), with_fields(45, 1)])
def test_with_no_options_it_finds_what_the_full_build_does(problem):
    lean = mfbcim.solve(problem, build=BUILD, seed=0)
    assert lean.settings.arithmetic == "lean"
    assert lean.best_value == mfbcim.solve(problem, seed=0).best_value


def test_a_stored_run_repeats_on_a_twin_with_no_build(tmp_path):
    first = mfbcim.solve(PROBLEM, build="lean-112x16", trials=20, round_trips=8)
    mfbcim.save_result(first, tmp_path / "run.npz")
    again = mfbcim.open().run(mfbcim.load_result(tmp_path / "run.npz").job)
    np.testing.assert_array_equal(again.trial_spins, first.trial_spins)


@pytest.mark.parametrize("noise", [0, 2.5])
def test_injected_measurement_noise_acts_as_on_the_reference(noise):
    options = {"settings": {"arithmetic": "lean", "detector_noise": noise}, "seed": 0}
    ours, exact = (mfbcim.solve(PROBLEM, d, trials=600, **options) for d in ("twin", "reference"))
    assert abs(ours.reached(exact.best_value).mean() - exact.reached(exact.best_value).mean()) < 0.1
    dark = {"trials": 1, "round_trips": 1, "tracing": Tracing(1, tuple(range(600)))}
    first = mfbcim.solve(KINDS["sk"](600, 0), **options, **dark)
    assert first.trace["amplitude"].std() == pytest.approx(first.settings.sample_rms, rel=0.1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("pi", 0.1), ("rho_p", 0.1), ("pump_noise", 0.1), ("feedback_noise", 1e-4)],
        *[("adc_offset", 0.1), ("adc_bits", 8), ("smoothing", 2), ("error_from", "feedback")],
        *[("coupling_levels", 15), ("full_scale", 0.05), ("dt", 0.1), ("amplitude_limit", 1)],
        *[("arithmetic", "full"), ("detector_noise", 3)],
    ],
)
def test_a_setting_that_needs_more_is_refused_by_name(name, value):
    chosen = mfbcim.solve(PROBLEM, build=BUILD, trials=1).settings
    changes = {name: value} | ({"coupling_limit": 0.6} if name == "amplitude_limit" else {})
    with pytest.raises(InputError, match=f"cannot run these settings; it needs (an )?{name}"):
        mfbcim.solve(PROBLEM, build=BUILD, settings=chosen.changed(changes))


def test_other_mismatches_are_named():
    needs = r"needs pi=0, as it has no pump; rho_p=0; coupling_levels=7; dt=0\.5"
    with pytest.raises(InputError, match=needs):
        mfbcim.solve(PROBLEM, build=BUILD, preset="paper")
    with pytest.raises(InputError, match="needs a lean build, and this one is int8-64"):
        mfbcim.solve(PROBLEM, build="int8-64", settings={"arithmetic": "lean"})
    with pytest.warns(MfbcimWarning, match="do not fit build lean-48x16 exactly"):
        mfbcim.solve(Problem.from_matrix([[0, 3, 1], [3, 0, 0], [1, 0, 0]]), build=BUILD)


def test_the_command_line_suits_the_job_to_the_device(tmp_path, capsys):
    (tmp_path / "ring.txt").write_text("4 4\n1 2 1\n2 3 1\n3 4 1\n4 1 1\n")
    assert main(["solve", str(tmp_path / "ring.txt"), "--build", BUILD, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["best_value"], printed["settings"]["arithmetic"]) == (4, "lean")
