"""The example that scripts a whole experiment runs at the pins of a virtual bench."""

import runpy
from pathlib import Path

import pytest

import mfbcim
from mfbcim.chip.builds import Build
from mfbcim.jobs.calibration import Setup
from mfbcim_sim.virtual_bench.description import Description
from mfbcim_sim.virtual_bench.link import BenchLink

EXAMPLE = Path(__file__).parents[2] / "examples" / "experiment.py"
# A short and lossy cavity is quick to calibrate.
BENCH = Description(48, 2, adc_offset=0.03, adc_gain=1.1, dac_gain=0.9, invert=True, dt=0.12)


def test_the_example_calibrates_captures_records_and_locks(monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [EXAMPLE.name, "bench"])
    link = BenchLink(Build.named("int8-32"), BENCH)
    monkeypatch.setattr("mfbcim.devices._find", lambda name, build: link)
    names = runpy.run_path(str(EXAMPLE))

    calibration, report = mfbcim.Calibration.load("bench.json"), names["machine"].calibration_report
    assert calibration == names["calibration"] == report.calibration
    assert calibration.setup == Setup(locks="off", pump_high=0.6)
    assert (calibration.slots, calibration.loop_delay, report.most_spins) == (48, 2, 19)
    assert names["samples"].mean() == pytest.approx(0.03, abs=0.005)

    cut = mfbcim.load_result("cut.npz")
    assert cut.recording.shape == (3, 200, 12)
    assert names["amplitudes"][-1] < names["amplitudes"][119] / 2
    assert "16 spins: energy -" in capsys.readouterr().out
