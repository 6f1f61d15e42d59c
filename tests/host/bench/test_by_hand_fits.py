"""The fits and the searches by which a bench is aligned, on signals whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfbcim.bench.by_hand.drive import RAMP_TRIPS, Ramp
from mfbcim.bench.by_hand.finding import echo_spacing, first_bright
from mfbcim.bench.by_hand.fits import fit_fringe, fit_ring_down
from mfbcim.bench.by_hand.senders import shortest_arc
from mfbcim.bench.outputs import word
from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.pilots import SCAN_STEP

NOISE = 0.002


def noisy(signal, seed=0):
    return signal + 0.03 + np.random.default_rng(seed).normal(0, NOISE, np.shape(signal))


def ring_down(loss, arrival, pulse_trips, every=1, seed=0):
    amplitudes = np.zeros(256 * every)
    for trip in range(arrival, len(amplitudes)):
        amplitudes[trip] = (1 - loss) * amplitudes[trip - 1] - 0.2 * (trip < arrival + pulse_trips)
    trips = np.arange(len(amplitudes), dtype=float)
    return fit_ring_down(0, trips[::every], noisy(amplitudes[::every], seed), pulse_trips)


@pytest.mark.parametrize("arrival", [1, 2, 3])
@pytest.mark.parametrize("pulse_trips", [1, 5])
@pytest.mark.parametrize(("loss", "every"), [(0.001, 16), (0.05, 1), (0.6, 1), (1, 1)])
def test_the_loss_is_found_whenever_the_pulse_comes(loss, every, arrival, pulse_trips):
    assert ring_down(loss, arrival, pulse_trips, every).loss == pytest.approx(loss, rel=0.04)


def test_the_losss_error_is_its_scatter():
    rings = [ring_down(0.05, 1, 1, seed=seed) for seed in range(40)]
    scatter = np.std([ring.loss for ring in rings])
    assert np.mean([ring.loss_error for ring in rings]) == pytest.approx(scatter, rel=0.3)


@pytest.mark.parametrize(
    "signal", [noisy(np.zeros(128), seed) for seed in range(5)] + [np.ones(128)]
)
def test_noise_or_a_flat_line_has_no_loss_no_fringe_and_no_light(signal):
    assert fit_ring_down(0, np.arange(128.0), signal, 1).loss is None
    assert fit_fringe(0, 0, np.linspace(-1, 1, 128), signal, 128).swing is None
    assert first_bright(signal[None] - np.median(signal)) is None
    assert echo_spacing(signal) is None


@pytest.mark.parametrize("period", [0.08, 0.7, 2.0])
def test_a_fringes_swing_and_period_are_found(period):
    levels = 1 - np.abs(np.linspace(-2, 2, 512))
    fringe = fit_fringe(0, 0, levels, noisy(0.05 * np.sin(2 * np.pi * levels / period + 1)), 256)
    assert (fringe.swing, fringe.period) == pytest.approx((0.1, period), rel=0.03)


@pytest.mark.parametrize("tail", [0, 0.5, 0.8])
def test_echoes_are_timed_through_a_slow_detector(tail):
    echoes = np.zeros(600)
    echoes[20::83] = -0.3 * 0.7 ** np.arange(7)
    assert echo_spacing(noisy(np.convolve(echoes, tail ** np.arange(40))[:600])) == 83


@given(st.sets(st.integers(0, 19), min_size=1))
def test_no_shorter_arc_has_all_the_slots(chosen):
    first, length = shortest_arc(chosen, 20)
    spans = {start: 1 + max((slot - start) % 20 for slot in chosen) for start in range(20)}
    assert spans[first] == length == min(spans.values())


@given(st.floats(-1, 1), st.floats(-1, 1), st.integers(*RAMP_TRIPS))
def test_a_ramp_fits_its_register_and_never_passes_its_end(start, end, trips):
    step = Ramp(start, end).step(trips)
    assert SCAN_STEP.low <= step <= SCAN_STEP.high
    assert abs(step) * trips * SAMPLE.one <= abs(word(end) - word(start)) * SCAN_STEP.one
