"""Stored runs."""

import json
from dataclasses import replace

import numpy as np
import pytest

import mfbcim
from mfbcim import InputError, Sampling, Tracing
from mfbcim.cli import main
from mfbcim.problems.generate import sherrington_kirkpatrick

SK = sherrington_kirkpatrick(40, 3)
SHORT = {"preset": "cfc", "round_trips": 60, "seed": 4}


def test_a_stored_run_repeats_exactly(tmp_path):
    problem = replace(SK, labels=tuple((i, "=x") for i in range(40)))
    watch = {"tracing": Tracing(7, (1, 2)), "sampling": Sampling(-300, 0, 4)}
    result = mfbcim.solve(problem, trials=3, **watch, **SHORT)
    mfbcim.save_result(result, tmp_path / "run")
    with np.load(tmp_path / "run") as archive:
        assert archive["format_version"] == 3
        np.testing.assert_array_equal(archive["trial_values"], result.trial_values)
    stored = mfbcim.load_result(tmp_path / "run")
    assert stored.job == result.job
    with mfbcim.open(stored.device, stored.build) as machine:
        again = machine.run(stored.job)
    for group in ("trace", "samples"):
        np.testing.assert_equal(getattr(again, group), getattr(stored, group))
    np.testing.assert_array_equal(again.trial_spins, stored.trial_spins)


def test_runs_from_the_future_and_damaged_ones_are_refused(tmp_path):
    for arrays, message in [
        ({"format_version": 4, "run": ""}, "format version 4"),
        ({"format_version": 1, "run": "{}"}, "damaged"),
        ({"J": np.zeros(3)}, "not a run"),
    ]:
        np.savez(tmp_path / "run.npz", **arrays)
        with pytest.raises(InputError, match=message):
            mfbcim.load_result(tmp_path / "run.npz")


def test_a_stored_run_says_which_version_wrote_it_if_it_knows(tmp_path, capsys):
    path = tmp_path / "run.npz"
    mfbcim.save_result(mfbcim.solve(sherrington_kirkpatrick(8, 1), trials=2, seed=1), path)
    assert mfbcim.load_result(path).written_by == mfbcim.__version__
    assert main(["info", str(path)]) == 0
    assert f"written by mfbcim {mfbcim.__version__}" in capsys.readouterr().out

    arrays = dict(np.load(path))
    run = json.loads(str(arrays["run"]))
    del run["mfbcim"]
    np.savez(path, **arrays | {"run": json.dumps(run)})
    assert main(["info", str(path)]) == 0
    assert "an unknown version" in capsys.readouterr().out
    assert main(["info", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["written_by"] is None
