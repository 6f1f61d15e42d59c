"""Checks of the RAMs that the host loads, which cannot be read back but only used.

Each gets a pattern of 0 and -1 and then its complement, so every bit of every word is tried both
ways. The controller is set to a gain of one, so that plain sums say what it must answer to a stream
of samples.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...chip import formats as f
from ...chip.arithmetic import Arithmetic
from ...chip.builds import Build
from ...chip.registers.bench import (
    CAPTURE_SAMPLES,
    DAC_GAIN,
    PILOT_LEAD,
    TABLE_ENTRIES,
    Source,
    Span,
)
from ...chip.registers.core import Mode
from ...jobs.job import Job, Tracing
from ...jobs.settings import Settings
from ...problems.problem import Problem
from ...results.records import RunLog
from ..driver import Driver, GatewareStream
from .outcome import expect, need_bench

_TERNARY = 3  # the weights -1, 0 and 1, which every build can hold
_PUMP, _ENERGY = -2, -1  # the columns that end a stream's reply
_SPARE_CLOCKS = 8  # in a frame, after its last slot
_CAPTURE_POLL_CLOCKS = 1024


def _plain_settings(arithmetic: Arithmetic) -> Settings:
    """Settings that the build accepts, in which no error field, pump or target moves."""
    settings = Settings(trials=1, beta=0, rho_p=0, rho_a=0, arithmetic=arithmetic.name)
    if not arithmetic.has_cavity:
        settings = settings.changed({"pi": 0, "alpha": 0})
    if arithmetic.coupling_dropped:
        levels = 2**arithmetic.coupling_bits - 1
        settings = settings.changed({"coupling_limit": 1, "coupling_levels": levels})
    return settings


def _plain_registers(arithmetic: Arithmetic) -> dict[str, int]:
    """Registers that make a feedback word equal to J m, in a sample's last places.

    An error field of 2 and a gain of 1/2 come to one, and `feedback_shift` takes off the error
    field's fraction. Where that shift is a constant of the build, the gain makes up for it. Where
    a displacement lacks its low places, the gain is raised past them, and J m is lowered to match.
    """
    fraction, dropped = f.ERROR_FACTOR.fraction, arithmetic.feedback_dropped
    shift = arithmetic.constants.get("feedback_shift", fraction)
    gain = (f.MANTISSA.one // 2) << (shift + dropped) >> fraction
    return {
        "error_start": 2 * f.ERROR.one,
        "gain_start": gain * f.RAMP.one,
        "sum_shift": dropped,
        "feedback_shift": shift,
        "pump_start": 0,
        "target_start": 0,
    }


def _patterns(shape: int | tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A random pattern of 0 and -1, and its complement."""
    pattern = -np.random.default_rng(0).integers(0, 2, shape)
    return pattern, ~pattern


def _signs(trips: int, n: int) -> np.ndarray:
    """Random spins for so many round trips."""
    return np.random.default_rng(1).choice([-1, 1], (trips, n))


@contextmanager
def _stream(
    driver: Driver, n: int, tracing: Tracing | None = None, **overrides: int
) -> Iterator[GatewareStream]:
    """Open a stream of `n` pulses with J = 0 and a gain of one, but for the registers given."""
    settings = _plain_settings(driver.arithmetic)
    job = Job(Problem.from_couplings(n, [], [], []), settings, tracing=tracing, endless=True)
    reader = driver.load(
        job, RunLog(job), Mode.STREAM, _plain_registers(driver.arithmetic) | overrides
    )
    with driver.running(reader):
        yield GatewareStream(reader)


def _load_matrix(driver: Driver, matrix: np.ndarray) -> None:
    """Load any matrix as J. Unlike a problem's, it need not be symmetric."""
    bits = matrix.astype(np.int16)[..., None] >> np.arange(driver.build.weight_bits, dtype=np.int16)
    driver.load_weights(np.packbits((bits & 1).astype(np.uint8), bitorder="little").view("<u4"))


def _exact_samples(arithmetic: Arithmetic, n: int, random: np.random.Generator) -> np.ndarray:
    """Two round trips of samples, none of them zero, whose J m neither rounds nor saturates."""
    if arithmetic.coupling_dropped:
        top_level = 2 ** (arithmetic.coupling_bits - 1) - 1
        sizes = random.integers(1, top_level + 1, (2, n)) << arithmetic.coupling_dropped
    else:
        largest = min(f.COUPLING.high // n, f.SAMPLE.high // 2)
        sizes = random.integers(1, largest + 1, (2, n))
    return _signs(2, n) * sizes


def weights(driver: Driver) -> str:
    """Check the RAM of J by its products, while each weight is -1, 0 and 1 in turn."""
    n, random = driver.build.spins, np.random.default_rng(0)
    base = random.integers(0, _TERNARY, (n, n), np.int8)
    samples = _exact_samples(driver.arithmetic, n, random)
    with _stream(driver, n) as stream:
        for turn in range(_TERNARY):
            matrix = (base + turn) % _TERNARY - 1
            _load_matrix(driver, matrix)
            expect("J m, by round trip and row", stream.words(samples)[:, :n], samples @ matrix)
    return f"{n * n:,} weights"


def fields(driver: Driver) -> str:
    """Check the two RAMs of h: `fields` by the energies, and `biases` by the feedback."""
    n, r, arithmetic = driver.build.spins, driver.registers, driver.arithmetic
    signs, size = _signs(8, n), 2 * f.BIAS.one
    # A bias is multiplied by the samples' mean magnitude, unless the build has a steady one. Unlike
    # J m, it is not lowered to match the gain.
    magnitude = arithmetic.constants.get("steady_magnitude", size)
    bias_gain = (magnitude // f.BIAS.one) << arithmetic.feedback_dropped
    with _stream(driver, n, use_fields=1) as stream:
        for pattern in _patterns(n):
            r.load("fields", pattern)
            r.load("biases", pattern)
            replies = stream.words(signs * size)
            expect("energies", replies[:, _ENERGY], -signs @ pattern)
            # The mean magnitude is that of the round trip before, so the first row is no use.
            expect("h in the feedback", replies[-1, :n], bias_gain * pattern)
    return f"{n:,} words each"


def law(driver: Driver) -> str:
    """Check the tanh table, by the pump and the target that each of its entries gives.

    With fields of -1, -2, -4 and so on, the spins that spell k in binary have an energy 2 k above
    the best, which picks entry k. Its pump and target appear a round trip later.
    """
    n, r = min(driver.build.spins, (f.LAW_ENTRIES - 1).bit_length()), driver.registers
    entries = np.arange(2**n)
    spelt = np.append(entries, 0)  # one more round trip, to show the last entry
    signs = 2 * ((spelt[:, None] >> np.arange(n)) & 1) - 1
    registers = {"use_fields": 1, "law_shift": 1, "law_last": f.LAW_ENTRIES - 1}
    for pump, target in _patterns((2, f.LAW_ENTRIES)):
        with _stream(driver, n, Tracing(), **registers) as stream:
            r.load("fields", -(2 ** np.arange(n)))
            r.load("law", (pump & 0xFFFF) | (target << 16))
            expect("pumps, by entry", stream.words(signs)[1:, _PUMP], -pump[entries])
        targets = np.concatenate([rows["target"] for rows in stream.log.trace])
        expect("targets", np.rint(targets[1:] / stream.program.target_unit), target[entries])
    return f"{len(entries)} entries"


def _captured(driver: Driver, count: int) -> np.ndarray:
    """Start a capture, and return its first `count` words."""
    r = driver.registers
    r["capture_start"] = 0
    r.wait(lambda: r["captured"] >= count, "a capture", _CAPTURE_POLL_CLOCKS)
    return r.captured(count)


def _capturing_registers(build: Build) -> dict[str, int]:
    """Registers that play the feedback in a free-running frame, unscaled, and capture its words."""
    return {
        "feedback_shift": 0,  # so that the feedback is the same share of full scale as J m
        "frame_clocks": build.beats * build.clocks_per_sample + _SPARE_CLOCKS,
        "sync_follow": 0,
        "sample_at": PILOT_LEAD - 1,
        "dac_at": 0,
        "dac_gain": DAC_GAIN.one,
        "dac_offset": 0,
        "slot_clocks": build.clocks_per_sample,
        "set_null": 0,
        "dac_noise": 0,
        "gain_low": 0,
        "capture_span": Span.SPINS,
        "capture_source": Source.WORDS,
        "capture_skip": 0,
        "capture_every": 0,
        "capture_on_scan": 0,
    }


def bench(driver: Driver) -> str:
    """Check the linearising table, the store of DAC words and the capture's RAM.

    With the identity for J, each sample comes back as its own feedback and passes through all
    three. The samples are the middles of the table's steps, so that each reads one entry.
    """
    need_bench(driver)
    n, r = driver.build.spins, driver.registers
    step = 2 * f.SAMPLE.one // TABLE_ENTRIES
    levels = np.arange(f.SAMPLE.low + step // 2, f.SAMPLE.high, step)
    trips = -(-len(levels) // n)
    rows = np.resize(np.random.default_rng(2).permutation(levels), (trips, n))
    with _stream(driver, n, tracing=None, **_capturing_registers(driver.build)) as stream:
        _load_matrix(driver, np.eye(n, dtype=np.int8))
        for table, samples in zip(_patterns(TABLE_ENTRIES), (rows, ~rows), strict=True):
            r.load("linearise", table)
            for trip, row in enumerate(samples):
                stream.words(row[None])
                # One full capture tries all of its RAM. After that, one frame is enough.
                count = CAPTURE_SAMPLES if trip == 0 else min(n, CAPTURE_SAMPLES)
                wanted = np.resize(row + table[row // step % TABLE_ENTRIES], count)
                expect("stored DAC words", _captured(driver, count), wanted)
    return f"{TABLE_ENTRIES:,} entries, {min(n, CAPTURE_SAMPLES):,} DAC words and the capture"
