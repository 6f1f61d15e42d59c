"""A `BenchRig` with its two clocks running, and its registers by name."""

from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, Timer

from mfbcim.chip.registers import REGISTERS, WINDOWS

from .bench_rig import OPTIONS
from .bus import access
from .ports import PERIOD_NS, power_up

CONTROL_PS = 1000 * PERIOD_NS
FASTEST_PS = 10**12 // OPTIONS["max_laser_hz"]
# Periods from near twice the control clock's rate to near an eighth of it.
LASERS_PS = (5300, 9700, 31_300, 77_000)
# Control clocks in which a laser well within its limit is found to be so.
SETTLING = 250
_STROBES = (
    *("bus__valid", "weights__valid", "samples__valid", "feedback__ready", "pins__sync_in"),
    "pins__trigger_in",
    *("core__weights__ready", "core__samples__ready", "core__feedback__valid"),
    *("core__loop__active", "core__loop__ready", "core__loop__feedback_valid"),
)


class Board:
    def __init__(self, dut: Any) -> None:
        self.dut, self.clock = dut, dut.pins__sample_clock
        self._laser: Clock | None = None

    async def power_up(self, laser_ps: int) -> None:
        """With every strobe low, whatever the last test left."""
        for name in _STROBES:
            self.dut[name].value = 0
        await power_up(self.dut)
        await Timer(1234, "ps")
        self.start_laser(laser_ps)
        await self.idle(SETTLING)

    def start_laser(self, period_ps: int) -> None:
        if self._laser:
            self._laser.stop()
        self._laser = Clock(self.dut.pins__laser_clock, period_ps, "ps")
        self._laser.start(start_high=False)

    async def stop_laser(self, level: int) -> None:
        laser = self.dut.pins__laser_clock
        await (laser.rising_edge if level else laser.falling_edge)
        assert self._laser
        self._laser.stop()
        self._laser = None

    async def select_laser(self) -> None:
        await self.write(select_laser=1)
        await self.clocks(12)
        assert await self.read("on_laser")

    async def clocks(self, count: int) -> None:
        await ClockCycles(self.clock, count)

    async def idle(self, control_clocks: int) -> None:
        await Timer(control_clocks * CONTROL_PS, "ps")

    async def write(self, **values: int) -> None:
        for name, value in values.items():
            await access(self.dut, True, REGISTERS[name].address, 0, _words([value]))

    async def read(self, name: str) -> int:
        return (await self.pop(name, 1))[0]

    async def expect(self, **values: int) -> None:
        assert {name: await self.read(name) for name in values} == values

    async def push(self, name: str, words: Any) -> None:
        await access(self.dut, True, REGISTERS[name].address, 0, _words(words))

    async def pop(self, name: str, count: int) -> list[int]:
        words = await access(self.dut, False, REGISTERS[name].address, 0, _words([0] * count))
        return words.tolist()

    async def load(self, window: str, first: int, words: Any) -> None:
        await access(self.dut, True, WINDOWS[window].address + first, 1, _words(words))

    async def fetch(self, window: str, first: int, count: int) -> list[int]:
        words = await access(
            self.dut, False, WINDOWS[window].address + first, 1, _words([0] * count)
        )
        return words.view(np.int32).tolist()

    async def captured(self, first: int, count: int) -> list[int]:
        words = await self.fetch("capture", first // 2, (first % 2 + count + 1) // 2)
        return np.array(words, "<i4").view("<i2")[first % 2 :][:count].tolist()


def _words(values: Any) -> np.ndarray:
    return np.asarray(values, np.int64).astype(np.uint32)
