"""The self-test of a cable from the feedback DAC to the ADC: its delay, and each converter bit.

Random words are sent through the cable. If all is sound, what the ADC hears is a smooth curve of
what the DAC was sent. If not, each possible fault of a bit is tried, and the one that best
restores the curve is named.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..chip.formats import SAMPLE
from ..chip.registers.bench import CAPTURE_SAMPLES, Source, Span, level_of
from ..chip.registers.pilots import MAX_PILOTS, MAX_SLOT_CLOCKS, has_pilots
from ..devices.driver import Driver
from ..devices.selftest.outcome import Skipped, need_bench
from ..errors import DeviceError
from ..jobs.calibration import Setup
from .limits import LIMIT_REGISTERS
from .pilots import level_pattern, load_pattern
from .port import BenchPort, Floats

_PATTERNS = 8  # of MAX_PILOTS random words each
_MAX_FAULTS = 4
_EVIDENCE = 30  # variances that a fault must explain, summed over the samples
_ROUNDING = 0.3  # the rms misfit of a perfect cable, in last places
_UNEXPLAINED = 0.02 * SAMPLE.one  # a greater rms misfit is no plain cable's
_MIN_UNCLIPPED = 0.2  # the share of samples that a fit needs
_ALIKE = 1.05  # two misfits within this ratio cannot be told apart
_PEAK_OVER_MEDIAN = 12  # a correlation that noise alone does not reach

# The unsigned words at each end of the cable, under "DAC" and "ADC".
_Words = dict[str, np.ndarray]


class _Suspect(NamedTuple):
    """A possible fault, and how well it explains the words."""

    misfit: float
    text: str
    words: np.ndarray  # those of the faulty side, as they were on the cable


def _swapped(a: int, b: int, words: np.ndarray) -> np.ndarray:
    differ = ((words >> a) ^ (words >> b)) & 1
    return words ^ (differ << a) ^ (differ << b)


def _possible_faults(side: str) -> Iterator[tuple[str, Callable[[np.ndarray], np.ndarray]]]:
    """Yield each fault, with what it does to a DAC's words or what undoes it in an ADC's."""
    for bit in range(SAMPLE.bits):
        yield f"bit {bit} is inverted, as by a wrong coding", partial(np.bitwise_xor, 1 << bit)
        if side == "DAC":
            yield f"bit {bit} is stuck", partial(np.bitwise_or, 1 << bit)
            yield f"bit {bit} is stuck", partial(np.bitwise_and, ~(1 << bit))
        for other in range(bit + 1, SAMPLE.bits):
            yield f"bits {bit} and {other} are swapped", partial(_swapped, bit, other)


def _fit_curve(words: _Words, degree: int = 3) -> tuple[float, np.ndarray]:
    """Fit a polynomial to all that the ADC did not clip. Return its rms misfit, and its terms."""
    sent, heard = ((words[side] ^ SAMPLE.one) - SAMPLE.one for side in ("DAC", "ADC"))  # signed
    unclipped = np.flatnonzero((heard > SAMPLE.low) & (heard < SAMPLE.high))
    levels, kept = sent[unclipped] / SAMPLE.one, heard[unclipped]
    powers = np.ones((degree + 1, len(levels)))  # a row for each, from the highest
    for row in reversed(range(degree)):
        powers[row] = powers[row + 1] * levels
    # Every suspect needs a fit, and the normal equations are the quickest way to one.
    curve = np.linalg.lstsq(powers @ powers.T, powers @ kept, rcond=None)[0]
    if len(unclipped) / len(heard) < _MIN_UNCLIPPED:
        return math.inf, curve
    return max(float(np.std(kept - curve @ powers)), _ROUNDING), curve


def _likeliest_fault(words: _Words, side: str) -> _Suspect:
    suspects = []
    for text, change in _possible_faults(side):
        changed = change(words[side])
        misfit, _ = _fit_curve(words | {side: changed})
        suspects.append(_Suspect(misfit, text, changed))
    return min(suspects, key=lambda suspect: suspect.misfit)


def _explain_misfit(words: _Words) -> tuple[list[str], float]:
    """Name faults, one at a time, while each explains much. Also return the misfit that is left."""
    words, faults = dict(words), []
    misfit, _ = _fit_curve(words)
    for _ in range(_MAX_FAULTS):
        suspects = {side: _likeliest_fault(words, side) for side in words}
        side, best = min(suspects.items(), key=lambda entry: entry[1].misfit)
        explained = len(best.words) * ((misfit / best.misfit) ** 2 - 1)
        if not explained > _EVIDENCE:  # which also holds if both misfits are infinite
            break
        either_side = all(
            suspect.text == best.text and suspect.misfit < _ALIKE * best.misfit
            for suspect in suspects.values()
        )
        faults.append(f"on the {'DAC or the ADC' if either_side else side}, {best.text}")
        misfit, words[side] = best.misfit, best.words
    return faults, misfit


def diagnose(sent: Floats, heard: Floats) -> str:
    """Describe a cable from the words at its two ends, or raise a DeviceError naming bad bits."""
    words = {
        "DAC": sent.astype(int) % (1 << SAMPLE.bits),
        "ADC": heard.astype(int) % (1 << SAMPLE.bits),
    }
    faults, misfit = _explain_misfit(words)
    unexplained = misfit > _UNEXPLAINED

    # What a stuck bit of the ADC hides cannot be undone, but it shows by never changing. A high
    # bit may also be constant because the signal is too small to reach it.
    constant = [bit for bit in range(SAMPLE.bits) if np.ptp((words["ADC"] >> bit) & 1) == 0]
    stuck = [bit for bit in constant if np.ptp(heard) > (2 << bit) or unexplained]
    if stuck:
        where = "DAC or the ADC" if faults and misfit <= _ROUNDING else "ADC"
        faults = [f"on the {where}, bit {bit} is stuck" for bit in stuck]
    elif unexplained:
        raise DeviceError(
            f"the ADC differs from the DAC by {misfit / SAMPLE.one:.2f} of full scale, and no bit "
            "explains it. Is there a plain cable between them?"
        )
    if faults:
        raise DeviceError("; ".join(faults))

    _, line = _fit_curve(words, degree=1)
    gain, offset = line / SAMPLE.one
    least_visible = 2 * misfit * math.sqrt(2 * _EVIDENCE / len(sent)) / min(abs(gain), 1)
    hidden_bits = max(math.ceil(math.log2(least_visible)), 0)
    caveat = f", but the lowest {hidden_bits} are below the noise" if hidden_bits else ""
    return f"gain {gain:.3f}, offset {offset:.4f}; no bit is stuck or swapped{caveat}"


def _measure_delay(port: BenchPort, random: np.random.Generator) -> int:
    """Return the clocks from the DAC's pins to the ADC's, by correlating a burst of noise."""
    timing = port.timing(CAPTURE_SAMPLES, slot_clocks=1)
    port.set_frame(timing, loop_delay=0, pump_delay=0, sync=False)
    levels = random.uniform(-0.9, 0.9, MAX_PILOTS)
    load_pattern(port, level_pattern(levels))
    port.pass_trips(2)
    heard = port.capture(source=Source.CLOCKS, skip=1)  # the pilots follow one spin
    spectrum = np.fft.rfft(heard - heard.mean()) * np.fft.rfft(levels, len(heard)).conj()
    correlation = np.abs(np.fft.irfft(spectrum))
    if correlation.max() <= _PEAK_OVER_MEDIAN * np.median(correlation):
        raise DeviceError("the ADC does not show what the feedback DAC gives. Is the cable in?")
    return int(correlation.argmax())


def _send_words(port: BenchPort, patterns: np.ndarray, delay: int) -> Floats:
    """Return what the ADC hears. Each word is held for a long slot, and taken near its end."""
    timing = port.timing(MAX_PILOTS + 1, slot_clocks=MAX_SLOT_CLOCKS)
    port.set_frame(timing, loop_delay=(delay - 2) / MAX_SLOT_CLOCKS, pump_delay=0, sync=False)
    heard = []
    for words in patterns:
        load_pattern(port, level_pattern(words / SAMPLE.one))
        port.pass_trips(2)
        heard.append(port.capture(MAX_PILOTS, span=Span.PILOTS) * SAMPLE.one)
    port.check()
    return np.ravel(heard)


def _cable_setup(clock: str, guards: Mapping[str, int]) -> Setup:
    """Free the feedback DAC, and hold the other outputs where the board's `guards` rest them."""
    pump = level_of(guards["pump_dac_safe"], guards["dac_coding"]) / SAMPLE.one
    return Setup(
        clock=clock,
        dac_safe=guards["dac_safe"],
        pump_safe=guards["pump_dac_safe"],
        pump_low=pump,
        pump_high=pump,
        pump_off=pump,
        locks="off",
        slow_safe=guards["slow_safe"] / SAMPLE.one,
    )


def loopback(driver: Driver) -> str:
    """Test the cable and describe it. This drives the feedback DAC over its whole range.

    The board then gets back the limits that it held, for the next setup to be compared with.
    """
    need_bench(driver)
    if not has_pilots(driver.build):
        raise Skipped("a wide build has no pattern of pilots to send")
    clock = "laser" if driver.registers["laser_present"] else "own"
    safe_codes = ("dac_safe", "pump_dac_safe", "slow_safe")
    guards = driver.registers.read("dac_coding", *safe_codes, *LIMIT_REGISTERS)
    try:
        return _test_cable(BenchPort(driver, _cable_setup(clock, guards)))
    finally:
        with suppress(DeviceError):
            driver.registers.write(guards)


def _test_cable(port: BenchPort) -> str:
    idle_levels = ("dac_offset", "dac_spare", "pump_dac_offset", "pump_dac_spare")
    port.registers.write({"spins": 1, **dict.fromkeys(idle_levels, 0)})
    random = np.random.default_rng(0)
    sent = random.integers(SAMPLE.low, SAMPLE.high + 1, (_PATTERNS, MAX_PILOTS))
    with port.armed():
        delay = _measure_delay(port, random)
        heard = _send_words(port, sent, delay)
    latency = port.timing(CAPTURE_SAMPLES).pin_latency
    delays = (
        f"{delay} clocks from the DAC's pins to the ADC's, and {latency} back through the gateware"
    )
    try:
        return f"{delays}; {diagnose(sent.ravel().astype(float), heard)}"
    except DeviceError as error:
        raise DeviceError(f"{error}; {delays}") from None
