"""Recordings of every sample of a run's first trials."""

from dataclasses import replace

import numpy as np
import pytest

import mfbcim
from mfbcim import InputError, MfbcimWarning, Tracing
from mfbcim.chip.builds import Build
from mfbcim.devices.twin.device import TwinDevice
from mfbcim.machine import plan
from mfbcim.problems.generate import sherrington_kirkpatrick
from mfbcim.results import recording
from mfbcim.results.plotting.run import plot_run
from mfbcim.results.records import RunLog
from mfbcim.results.result import Result
from mfbcim.util import memory
from mfbcim_sim import device as sim

SK = sherrington_kirkpatrick(20, 3)
SHORT = {"round_trips": 40, "seed": 4}
UNSMOOTHED = {"preset": "paper", "settings": {"smoothing": 1}}
DEVICES = ["twin", "reference"]


def signs(amplitudes):
    return np.where(amplitudes < 0, -1, 1)


@pytest.mark.parametrize("device", DEVICES)
def test_each_recorded_trial_is_what_its_own_trace_shows(device):
    options = {**UNSMOOTHED, **SHORT}
    result = mfbcim.solve(SK, device, trials=40, first_trial=5, record=35, **options)
    assert result.recording.shape == (35, 40, 20)
    assert result.recorded_trials.tolist() == list(range(5, 40))
    every_pulse = Tracing(1, tuple(range(20)))
    for place in (0, 17, 34):
        alone = mfbcim.solve(
            SK, device, trials=1, first_trial=5 + place, tracing=every_pulse, **options
        )
        np.testing.assert_allclose(result.recording[place], alone.trace["amplitude"], atol=1e-12)


@pytest.mark.parametrize("device", DEVICES)
def test_recording_changes_no_trial(device):
    plain = mfbcim.solve(SK, device, trials=20, **SHORT)
    recorded = mfbcim.solve(SK, device, trials=20, record=7, **SHORT)
    assert plain.recording is None
    np.testing.assert_array_equal(recorded.trial_spins, plain.trial_spins)
    np.testing.assert_array_equal(recorded.trial_round_trips, plain.trial_round_trips)
    assert recorded.saturations == plain.saturations


@pytest.mark.parametrize("device", DEVICES)
def test_the_count_is_of_the_runs_trials_when_rules_take_turns(device):
    result = mfbcim.solve(SK, device, trials=30, first_trial=3, record=11, **SHORT)
    assert len(set(result.trial_rules[:11])) > 1
    assert result.recorded_trials.tolist() == list(range(3, 14))
    for place, amplitudes in enumerate(result.recording):
        at_best = amplitudes[result.trial_round_trips[place] - 1]
        np.testing.assert_array_equal(signs(at_best), result.trial_spins[place])


@pytest.mark.parametrize("device", DEVICES)
def test_a_trial_that_reaches_the_target_has_nan_after_its_end(device):
    whole = mfbcim.solve(SK, device, trials=20, record=20, **UNSMOOTHED, **SHORT)
    target = np.median(whole.trial_values)
    cut = mfbcim.solve(SK, device, trials=20, record=20, target=target, **UNSMOOTHED, **SHORT)
    lengths = np.where(cut.reached(target), cut.trial_round_trips, 40)
    assert lengths.min() < lengths.max()
    ran = np.arange(40) < lengths[:, None]
    np.testing.assert_array_equal(cut.recording[ran], whole.recording[ran])
    assert np.isnan(cut.recording[~ran]).all()


def test_more_than_the_runs_trials_records_them_all():
    assert mfbcim.solve(SK, trials=3, record=1000, **SHORT).recording.shape == (3, 40, 20)


@pytest.mark.parametrize("record", [-1, 1.5, "all", True])
def test_a_count_that_is_not_one_is_refused(record):
    with pytest.raises(InputError, match="the trials to record must be"):
        mfbcim.solve(SK, record=record)


def test_the_shares_of_sim_record_their_own_parts_of_the_run(monkeypatch):
    monkeypatch.setattr(sim, "cores", lambda: 3)
    job = plan(SK, trials=12, first_trial=2, record=6, **UNSMOOTHED, **SHORT)
    shares = sim._shares(job, Build.named("int8-32"))
    assert [share.recorded_trials for share in shares] == [range(2, 6), range(6, 8), range(0)]
    whole, parts = RunLog(job), [RunLog(share) for share in shares]
    for part in parts:
        TwinDevice().run(part.job, part)
    whole.absorb(parts)
    with mfbcim.open() as machine:
        expected = machine.run(job).recording
    np.testing.assert_array_equal(Result.gathered(whole, "", "").recording, expected)


@pytest.mark.parametrize("device", DEVICES)
def test_an_interrupted_run_has_the_whole_trials_that_it_finished(device, monkeypatch):
    options = {"trials": 40, "record": 40, **SHORT}
    whole = mfbcim.solve(SK, device, **options)
    advance = RunLog.advance

    def interrupting(log, round_trips):
        advance(log, round_trips)
        if log.tally.finished:
            raise KeyboardInterrupt

    monkeypatch.setattr(RunLog, "advance", interrupting)
    with pytest.raises(KeyboardInterrupt) as caught:
        mfbcim.solve(SK, device, **options)
    partial = caught.value.partial
    assert 0 < len(partial.recording) < 40 and not partial.faults
    np.testing.assert_array_equal(partial.recorded_trials, partial.trial_indices)
    np.testing.assert_array_equal(partial.recording, whole.recording[partial.trial_indices])


class LossyTwin(TwinDevice):
    """As a bench may, it loses rows of the trace, and the recording of a finished trial."""

    def run(self, job, log):
        super().run(job, log)
        log.lost["trace"] = 7
        del log.recorded[1]


def test_what_a_device_lost_is_told_in_python():
    with pytest.warns(MfbcimWarning, match="the trace lost 7 rows"):
        result = mfbcim.solve(SK, LossyTwin(), trials=4, record=3, **UNSMOOTHED, **SHORT)
    assert result.recorded_trials.tolist() == [0, 2] and len(result.recording) == 2
    assert result.faults == ("the device gave no recording for 1 of the finished trials",)


@pytest.mark.parametrize(
    ("free_rows", "advice", "then"),
    [(130, "no more trials than 3$", {"record": 3}), (39, "trips than 39$", {"round_trips": 39})],
)
def test_a_recording_beyond_the_memory_is_refused_with_what_fits(
    monkeypatch, free_rows, advice, then
):
    monkeypatch.setattr(recording, "free_bytes", lambda: free_rows * 20 * 16)
    with mfbcim.open() as machine:
        with pytest.raises(InputError, match=advice):
            machine.solve(SK, trials=5, record=4, **SHORT)
        assert machine.solve(SK, trials=5, **{"record": 1, **SHORT, **then}).recorded


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 9000 * 1024),
        ({"proc/self/limits": "Max address space   8192000   unlimited   bytes"}, 5000 * 1024),
        ({"proc/self/cgroup": "0::/job/step", "cg/job/memory.max": "4096000"}, 3000 * 1024),
        ({"proc/self/cgroup": "0::/job", "cg/job/memory.max": "max"}, 9000 * 1024),
        ({"proc/self/cgroup": "4:memory:/", "cg/memory/memory.limit_in_bytes": "1024"}, 0),
    ],
    ids=["the computer", "ulimit", "a scheduler", "no limit", "an old container"],
)
def test_the_free_memory_is_the_least_that_any_limit_leaves(tmp_path, monkeypatch, files, free):
    usual = {
        "proc/meminfo": "MemTotal:  99000 kB\nMemAvailable:   9000 kB",
        "proc/self/status": "VmSize:\t 3000 kB\nVmRSS:\t 1000 kB",
        "proc/self/limits": "Max address space   unlimited   unlimited   bytes",
    }
    for name, text in (usual | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cg")
    assert memory.free_bytes() == free


@pytest.mark.parametrize(("n", "lines", "images"), [(20, 20, 1), (300, 0, 2)])
def test_the_picture_has_every_pulse_and_a_waterfall(n, lines, images, monkeypatch, tmp_path):
    from matplotlib.figure import Figure

    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda canvas, *_, **__: drawn.append(canvas))
    result = mfbcim.solve(sherrington_kirkpatrick(n, 1), trials=2, record=1, **UNSMOOTHED, **SHORT)
    plot_run(replace(result, trace={}), tmp_path / "run.png")
    pulses, waterfall = drawn[0].subfigs[0].axes[:2]
    assert (len(pulses.lines), len(pulses.images) + len(waterfall.images)) == (lines, images)
    for line, amplitudes in zip(pulses.lines, result.recording[0].T, strict=False):
        np.testing.assert_array_equal(line.get_ydata(), amplitudes)
    rows = np.asarray(waterfall.images[0].get_array())
    assert sorted(rows.tolist()) == sorted(result.recording[0].T.tolist())
