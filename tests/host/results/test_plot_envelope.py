import numpy as np

from mfbcim.results.plotting.envelope import envelope


def test_a_short_trace_is_drawn_whole():
    trips, values = np.arange(4000), np.arange(8000.0).reshape(-1, 2)
    drawn_trips, drawn = envelope(trips, values)
    assert drawn_trips is trips and drawn is values


def test_a_long_trace_is_thinned_but_keeps_each_spike_in_its_place():
    trips, values = np.arange(1_000_003), np.zeros((1_000_003, 2))
    values[123_456, 0], values[-1, 1] = 5, -7
    drawn_trips, drawn = envelope(trips, values)
    assert drawn.shape == (20_000, 2)
    assert (drawn[:, 0].max(), drawn[:, 1].min()) == (5, -7)
    assert 0 <= 123_456 - drawn_trips[drawn[:, 0].argmax()] <= 101
    assert drawn[-2:, 1].tolist() == [-7, 0]
