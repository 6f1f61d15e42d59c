"""Record trials on a virtual bench over the serial link, and hold them against the pins.

    python benchmarks/recording.py      three trials of 100 spins and 600 round trips, on int8-128

The bench is a ring that keeps what it sees on the pins. A recording passes if it has every sample
that the ADC gave, if its signs give each trial's reported best, and if its replay gives the words
on the DAC. The exit status is 1 if it does not.
"""

import argparse
import sys
import threading
from contextlib import closing, contextmanager, suppress

import numpy as np

import mfbcim
from mfbcim.bench.outputs import word
from mfbcim.bench.run.levels import linearising_table, output_registers
from mfbcim.chip.builds import Build
from mfbcim.chip.formats import FEEDBACK, SAMPLE
from mfbcim.chip.registers.bench import DAC_GAIN, TABLE_ENTRIES
from mfbcim.problems.generate import KINDS
from mfbcim_gateware.bench.shaper import VALUE
from mfbcim_sim.virtual_bench.link import BenchLink
from mfbcim_sim.virtual_bench.user_model import UserModel
from mfbcim_sim.virtual_board.board import Board
from mfbcim_sim.virtual_board.terminal import Terminal

BLOCK = 32  # slots, which is also the ring's delay from the DAC to the ADC
LATENCY_SLOTS = 32  # at most, from pin to pin


class Ring:
    """A pumped ring with a saturating gain and a sine for a modulator."""

    block = BLOCK

    def __init__(self, slots):
        self.pulses, self.at = np.zeros((slots // BLOCK, BLOCK)), 0
        self.random = np.random.default_rng(0)
        self.seen = None  # once it is a list, it gets the DAC's and the ADC's levels

    def step(self, dac, pump, slow):
        x = self.pulses[self.at]
        x += (0.3 * pump - 0.15 - 0.2 * x * x) * x + 0.6 * np.sin(1.3 * dac)
        x += self.random.normal(0, 0.002, BLOCK)
        self.at = (self.at + 1) % len(self.pulses)
        adc = np.clip(np.rint((x + 0.02) * SAMPLE.one), SAMPLE.low, SAMPLE.high) / SAMPLE.one
        if self.seen is not None:
            self.seen.append((dac, adc))
        return adc

    def codes(self):
        """The signed codes of the DAC and of the ADC, a clock at a time."""
        return [
            np.rint(np.ravel(pin) * SAMPLE.one).astype(int) for pin in zip(*self.seen, strict=True)
        ]


class Unplugged(Exception):
    pass


@contextmanager
def serial_port(build, ring):
    """The port of a virtual board that has this ring on its pins."""
    board, done = Board(Build.named(build), UserModel(ring)), threading.Event()

    def check():
        if done.is_set():
            raise Unplugged

    def serve():
        with suppress(Unplugged):
            terminal.serve(board, check)

    with closing(Terminal()) as terminal:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield terminal.port
        finally:
            done.set()
            thread.join(10)


def dac_words(displacements, calibration):
    """What the DAC should show for these words of the controller: its gain, table and limits."""
    r, dropped = output_registers(calibration), FEEDBACK.bits - VALUE.width
    shift = FEEDBACK.fraction - dropped + DAC_GAIN.fraction - SAMPLE.fraction
    product = (displacements.astype(np.int64) >> dropped) * r["dac_gain"]
    entry = (product >> shift) // (2 * SAMPLE.one // TABLE_ENTRIES) % TABLE_ENTRIES
    rounded = (product + (1 << shift - 1)) >> shift
    corrected = rounded + linearising_table(calibration.modulator_peak)[entry]
    beyond = np.abs(2 * (product >> shift) + 1) > 2 * SAMPLE.one
    level = np.where(beyond, 4 * product, corrected) + r["dac_offset"]
    return np.clip(level, r["dac_low"], r["dac_high"])


def matches(pin, rows, slots):
    """The share of these rows' words that a pin showed, one row in each round trip in turn."""
    liveliest = int(rows.std(axis=1).argmax())
    places = np.flatnonzero(pin[: -rows.shape[1]] == rows[liveliest, 0]) - liveliest * slots
    offsets = np.add.outer(np.arange(len(rows)) * slots, np.arange(rows.shape[1]))
    inside = places[(places >= 0) & (places + offsets.max() < len(pin))]
    whole_row = [at for at in inside if (pin[at + offsets[liveliest]] == rows[liveliest]).all()]
    return max(((pin[at + offsets] == rows).mean() for at in whole_row), default=0.0)


def calibrated(ring):
    """A calibration serves any build, so a small one with no serial line makes it sooner."""
    with mfbcim.open(BenchLink(Build.named("int8-32"), UserModel(ring))) as machine:
        # The pilots' servos would add their own slow levels to both converters' words.
        return machine.calibrate(pilots="off")


def compare(machine, ring, calibration, problem, trials, round_trips):
    """Record some trials. Yields a row of findings for each."""
    ring.seen = []
    run = {"mode": "bench", "calibration": calibration, "round_trips": round_trips}
    result = machine.solve(problem, preset="momentum", trials=trials, record=trials, **run)
    dac, adc = ring.codes()
    replay, offset = mfbcim.replay_result(result), word(calibration.adc_offset)
    samples = np.clip(adc - offset, SAMPLE.low, SAMPLE.high)
    for k, recorded in enumerate(result.recorded.values()):
        signs = np.where(result.recording[k] < 0, -1, 1)
        best = int(problem.energy(signs).argmin())
        words = dac_words(replay.displacement_words[k], calibration)
        yield {
            "round trips": len(recorded.samples),
            "samples as on the ADC": matches(samples, recorded.samples, calibration.slots),
            "best as reported": best + 1 == result.trial_round_trips[k]
            and (signs[best] == result.trial_spins[k]).all(),
            "replay as on the DAC": matches(dac, words, calibration.slots),
        }


def ring_for(spins):
    return Ring(slots=-(-(spins + LATENCY_SLOTS + BLOCK) // BLOCK) * BLOCK)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--build", default="int8-128")
    parser.add_argument("--spins", type=int, default=100)
    parser.add_argument("--round-trips", type=int, default=600)
    parser.add_argument("--trials", type=int, default=3)
    args = parser.parse_args()
    ring, problem, passed = ring_for(args.spins), KINDS["sk"](args.spins, 1), True
    run = calibrated(ring_for(args.spins)), problem, args.trials, args.round_trips
    with serial_port(args.build, ring) as port, mfbcim.open(port) as machine:
        for k, found in enumerate(compare(machine, ring, *run)):
            print(f"trial {k}: " + ", ".join(f"{name} {value:g}" for name, value in found.items()))
            passed &= found.pop("round trips") == args.round_trips and min(found.values()) == 1
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
