"""Recordings of every sample of a run's first trials."""

import numpy as np
import pytest

import mfbcim
from mfbcim import InputError, Tracing
from mfbcim.problems.generate import sherrington_kirkpatrick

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
