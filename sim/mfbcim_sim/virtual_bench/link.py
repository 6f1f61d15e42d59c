"""A link to Verilated gateware on a virtual bench, with no serial port in between."""

import ctypes
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfbcim.chip.builds import Build

from ..link import BENCH_OPTIONS, CLOCK_HZ, SimLink
from ..verilate import library
from .description import FAULTS, Description
from .user_model import UserModel


class Pins(NamedTuple):
    """What an oscilloscope on the pins would have seen so far."""

    control_clocks: int
    dac_clocks: int
    armed: int
    last_armed: int  # the last control clock that ended with `armed` high
    dac: int  # the first lane's code
    pump_dac: int
    triggers: int
    frames: int
    disarms: int  # falls of `armed`
    trigger_lag: (
        int  # DAC clocks to the last rise of `trigger`, from that of `trigger_in` before it
    )


class Truth(NamedTuple):
    """What no instrument on a real bench shows. Phases are against the pump's, in radians."""

    injection: float
    oscillator: float
    bias: float  # of the modulator, as a level of the DAC
    slips: float
    round_trips: float


def _machine(build: Build) -> Any:
    from mfbcim_gateware.machine import Machine

    return Machine(build, CLOCK_HZ, bench_options=BENCH_OPTIONS, simulated=True)


class BenchLink(SimLink):
    """Both clocks run only while the driver is in a call."""

    name = "virtual bench"

    def __init__(self, build: Build, description: Description | UserModel) -> None:
        self._bench = description
        # The pins may be looked at while another thread keeps a locked bench's lease.
        self._turn = threading.RLock()
        harness = Path(__file__).with_suffix(".cpp")
        self._library = library(f"bench-{build.name}", lambda: _machine(build), harness)
        self._library.sim_open.restype = ctypes.c_void_p
        arguments = description.attach(self._library, build), ctypes.c_double(CLOCK_HZ)
        self._handle = ctypes.c_void_p(self._library.sim_open(*arguments))

    def _call(self, function: str, *arguments: Any) -> int:
        with self._turn:
            answer = super()._call(function, *arguments)
        self._bench.check()
        return answer

    def inject(self, fault: str) -> None:
        """One of FAULTS; "none" mends the bench."""
        self._call("inject", FAULTS.index(fault))

    def truth(self) -> Truth:
        values = np.zeros(len(Truth._fields))
        self._call("truth", ctypes.c_void_p(values.ctypes.data))
        return Truth(*values.tolist())

    def slips(self, trials: int) -> list[tuple[int, int]]:
        """Jumps of the phase since the first of the last so many trials: which trial had last
        raised `trigger`, and how many round trips before."""
        values = np.zeros((self._call("slips", None), 2), np.uint64)
        self._call("slips", ctypes.c_void_p(values.ctypes.data))
        first = self.pins().triggers - trials + 1
        return [(count - first, trips) for count, trips in values.tolist() if count >= first]

    def record(self) -> None:
        """Begin to keep every sample of the ADC, as an oscilloscope beside it would."""
        self._call("record")

    def recorded(self) -> np.ndarray:
        """Return a row for each sample since `record`: the ADC's signed code, and `trigger`."""
        values = np.zeros((self._call("recorded", None), 2), np.int16)
        self._call("recorded", ctypes.c_void_p(values.ctypes.data))
        return values

    def hold_reset(self, held: bool) -> None:
        self._call("hold_reset", held)

    def pins(self) -> Pins:
        values = np.zeros(len(Pins._fields), np.uint64)
        self._call("pins", ctypes.c_void_p(values.ctypes.data))
        return Pins(*values.tolist())
