import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import mfbcim
from mfbcim.devices.twin import device as twin
from mfbcim.results.records import RunLog


def test_json_is_all_that_is_on_standard_output(cli):
    status, out, err = cli("solve square --json --trials 3 --seed 9 --out r.npz --plot r.png")
    report = json.loads(out)
    assert status == 0
    assert (report["n"], report["device"], report["seed"]) == (4, "twin", 9)
    assert (report["objective"], report["best_value"], report["trial_values"]) == (
        "cut",
        4,
        [4] * 3,
    )
    assert report["best_spins"] in ([1, -1, 1, -1], [-1, 1, -1, 1])
    assert len(report["trial_round_trips"]) == 3
    assert report["seconds"] > 0
    assert "maximise the cut" in err
    assert cli("plot r.npz --out again.svg")[0] == 0
    assert {"r.npz", "r.png", "again.svg"} <= set(os.listdir())
    stored = json.loads(cli("info r.npz --json")[1])
    assert stored.pop("start_time") == mfbcim.load_result("r.npz").start_time.isoformat()
    assert stored == report | {"written_by": mfbcim.__version__}


def test_a_stored_run_is_not_taken_for_a_problem(cli):
    cli("solve square --trials 1 --out r.npz")
    status, _, err = cli("solve r.npz")
    assert status != 0 and "r.npz is a stored run, not a problem" in err


def test_the_summary_names_the_objective(cli):
    first_line = cli("solve square --seed 0")[1].split("\n")[0]
    assert first_line.split() == ["best", "cut:", "4", "(maximised)"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing", "cannot read missing"),
        ("solve square --set speed=1", "no setting named 'speed'"),
        ("solve square --set beta", "NAME=VALUE"),
        ("solve square --out nowhere/r.npz", "cannot write nowhere/r.npz"),
        ("solve square --out square", "named twice"),
        ("solve square --plot r.gif", "must end in"),
        ("solve square --build int9-4", "not a build's name"),
        ("solve square --calibration square.cal", "only used in bench mode"),
        ("plot square", "not a run"),
        ("load int8-7", "Name a build or a .bit file"),
        ("build --clock 101", "multiples of 12.5"),
        ("build int8-256", "multipliers"),
    ],
)
def test_bad_input_gets_one_message(cli, line, message):
    status, out, err = cli(line)
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]
    assert err.count("mfbcim: error") == 1


def test_ctrl_c_keeps_the_finished_trials(cli, monkeypatch):
    advance = RunLog.advance

    def interrupt(log, trips):
        if log.finished:
            raise KeyboardInterrupt
        advance(log, trips)

    monkeypatch.setattr(RunLog, "advance", interrupt)
    monkeypatch.setattr(twin, "cores", lambda: 1)
    status, out, _ = cli("solve square --trials 5000 --json --out r.npz")
    assert status == 130
    assert not json.loads(out)["complete"]
    assert 0 < len(mfbcim.load_result("r.npz").trial_values) < 5000


def test_info(cli):
    assert json.loads(cli("info square --json")[1])["smallest_build"] == "ternary-32"
    assert json.loads(cli("info --json")[1])["device"] == "twin"
    assert "rho_a" in cli("info --settings")[1]


def test_replay_reports_its_deviation_and_stores_the_replies(cli):
    capture = np.random.default_rng(0).integers(-3000, 3000, (300, 4))
    np.savetxt("capture.csv", capture, "%d", ",")
    unit = 4 / 8192
    line = (
        f"replay square capture.csv --unit {unit} --set full_scale=4 --compare --json --out o.npz"
    )
    report = json.loads(cli(line)[1])
    assert (report["round_trips"], report["best_value"]) == (300, 4)
    assert 0 < report["deviation"]["feedback_relative_rms"] < 0.01
    assert report["deviation"]["energies_differ"] == 0
    with np.load("o.npz") as replies:
        assert replies["feedback"].shape == (300, 4)
        spins = np.where(capture < 0, -1, 1)
        np.testing.assert_array_equal(replies["energy"], mfbcim.load("square").energy(spins))


def test_replay_needs_no_more_memory_for_a_longer_capture(cli):
    peaks = []
    for rows in (1, 100_000, 400_000):
        np.save("capture.npy", np.ones((rows, 4)))
        tracemalloc.start()
        assert cli("replay square capture.npy --out o.npz")[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_help_imports_nothing_heavy():
    code = (
        "import sys, mfbcim.cli\n"
        "try: mfbcim.cli.main(['--help'])\n"
        "except SystemExit: print({'numpy', 'numba', 'amaranth'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.stdout.endswith("set()\n")
