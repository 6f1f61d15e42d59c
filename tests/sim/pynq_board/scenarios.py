"""Runs in the board's environment: scenarios.py LIBRARY FOLDER. Prints what it saw, as JSON."""

import json
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pynq
from device import Board
from work import work

import mfbcim
import mfbcim.devices.links.pynq
from mfbcim.chip.overlay import RELEASE
from mfbcim.chip.registers import REGISTERS
from mfbcim.machine import plan
from mfbcim.problems.generate import KINDS
from mfbcim.results.records import RunLog


def failure(action):
    try:
        action()
    except mfbcim.MfbcimError as error:
        return f"{type(error).__name__}: {error}"
    return "no failure"


def overlay_files(folder, name):
    for suffix in (".bit", ".hwh"):
        (folder / name).with_suffix(suffix).touch()
    return f"pynq:{folder / name}.bit"


def broken_dma(channel, fault, action):
    with mfbcim.open("pynq") as machine:
        registers, channel.fault = machine.device.registers, fault
        first = failure(lambda: action(registers))
        channel.fault = None
        seen = [first, failure(lambda: action(registers)), registers["magic"]]
    return seen


def after_a_recording_that_was_cut_short(machine):
    """The interrupt comes at the first poll, while the DMA waits for the trial."""
    job = plan(KINDS["sk"](7, 1), preset="paper", trials=1, round_trips=31, record=1, seed=5)
    interrupts = [KeyboardInterrupt()]

    def interrupt(round_trips):
        if interrupts:
            raise interrupts.pop()

    with suppress(KeyboardInterrupt):
        machine.device.run(job, log := RunLog(job, interrupt))
    return [len(log.recorded), machine.run(job).recording.tolist()]


def main(library, folder):
    seen = {"numpy": np.__version__, "present": [n for n in ("numba", "amaranth") if find_spec(n)]}
    ours, foreign = overlay_files(folder, "mfbcim"), overlay_files(folder, "foreign")
    seen["no board"] = failure(lambda: mfbcim.open(ours))

    pynq.Device.active_device = board = Board(library)
    # The link's deadlines run on the board's time, at a millisecond an access.
    mfbcim.devices.links.pynq.monotonic = lambda: board.accesses / 1000
    seen["nothing loaded"] = failure(lambda: mfbcim.open("pynq"))
    seen["foreign"] = [failure(lambda: mfbcim.open(foreign)), board.downloads, board.accesses]

    with mfbcim.open(ours) as machine:
        seen["work"] = work(machine)
        seen["cut short"] = after_a_recording_that_was_cut_short(machine)
        seen["busy"] = failure(lambda: mfbcim.open(ours))
    seen["lengths"] = [list(c.lengths) for c in (board.weights, board.samples, board.feedback)]

    def push(registers):
        registers.push("weights", [1, 2, 3])

    seen["stalled"] = broken_dma(board.weights, "stall", push)
    seen["error"] = broken_dma(board.weights, "error", push)
    seen["starved"] = broken_dma(board.feedback, None, lambda r: r.pop("feedback", 5))

    # What a killed process leaves: a halted DMA, a release, and samples that nobody took.
    board.samples.failed = True
    board.fabric.fabric_access(True, 4 * RELEASE, 5)
    board.fabric.fabric_access(True, 4 * REGISTERS["samples"].address, 99)
    with mfbcim.open("pynq") as machine:
        seen["work again"] = work(machine)
    seen["downloads"] = board.downloads
    print(json.dumps(seen))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
