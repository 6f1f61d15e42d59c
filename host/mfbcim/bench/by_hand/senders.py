"""How the gateware is made to put out a `Drive`, with no run going on.

In each round trip the feedback DAC sweeps over the spin slots and then the pilots, from a mark that
can be anywhere in the ring. Every other slot gets the spare level. So the chosen slots must lie
within one such sweep, and the mark is moved to the first of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from ...chip.builds import Build
from ...chip.formats import SAMPLE
from ...chip.registers.pilots import MAX_PILOTS, has_pilots
from ...devices.registers import Registers
from ...errors import InputError
from ..outputs import word
from ..pilots import pilot_word
from ..timing import Timing
from .drive import Drive, Ramp


def shortest_arc(chosen: Iterable[int], slots: int) -> tuple[int, int]:
    """Return the first slot and the length of the shortest part of the ring that has them all."""
    ordered = sorted(chosen)
    if not ordered:
        return 0, 0
    # It begins after the widest gap.
    gaps = [(slot - ordered[k - 1] - 1) % slots for k, slot in enumerate(ordered)]
    return ordered[gaps.index(max(gaps))], slots - max(gaps)


def driven_arc(drive: Drive, slots: int) -> tuple[int, int]:
    return shortest_arc([*drive.pulse, *drive.steady], slots)


class Sender(ABC):
    """Writes a drive to the registers. It leaves alone what has not changed since the last one."""

    has_slow_outputs = True

    def __init__(self, registers: Registers, build: Build, delay: float) -> None:
        self._registers, self._build = registers, build
        self._delay = delay  # the loop's, in slots

    @property
    def limitation(self) -> str:
        """What this kind of build cannot do, in words for the user."""
        return ""

    @abstractmethod
    def check(self, drive: Drive, slots: int) -> None:
        """Raise an InputError if this build cannot send it, in a round trip of so many slots."""

    @abstractmethod
    def send(self, drive: Drive, timing: Timing, last: Drive | None) -> None:
        """Put it into effect. With no `last`, nothing is assumed of the registers."""

    def _send_pump(self, drive: Drive) -> None:
        levels = {"pump_dac_offset": word(drive.pump), "pump_dac_spare": 0, "pump_dac_probe": 0}
        self._registers.write(levels)


class PilotSender(Sender):
    """For a build with pilots. One spin slot stays dark, and each pilot after it has a level."""

    def check(self, drive: Drive, slots: int) -> None:
        _, length = driven_arc(drive, slots)
        if length > (most := min(MAX_PILOTS, slots - 1)):
            raise InputError(
                f"the driven slots must lie within {most} in a row, and these span {length}. "
                "The bias drives every slot"
            )

    def send(self, drive: Drive, timing: Timing, last: Drive | None) -> None:
        self._send_pattern(drive, timing, last)
        self._send_pump(drive)
        self._send_slow(drive, last)

    def _send_pattern(self, drive: Drive, timing: Timing, last: Drive | None) -> None:
        registers, slots = self._registers, timing.slots
        first, _ = driven_arc(drive, slots)
        words = [0] * MAX_PILOTS
        if last is None or driven_arc(last, slots)[0] != first:
            # The table is emptied before the mark moves, or old levels would light new slots.
            registers.load("pattern", words)
            mark = timing.mark(self._delay - (first - 1))
            registers.write({"spins": 1, "dac_at": mark, "dac_spare": 0, "dac_probe": 0})
            registers["pilots"] = min(MAX_PILOTS, slots - 1)
        for slot, level in drive.steady.items():
            words[(slot - first) % slots] = pilot_word({"level": word(level)})
        for slot, level in drive.pulse.items():
            words[(slot - first) % slots] = pilot_word({"level": word(level), "pulsed": 1})
        registers["dac_offset"] = word(drive.bias)
        registers.update_table("pattern", words)

    def _send_slow(self, drive: Drive, last: Drive | None) -> None:
        """A scan that is under way goes on, unless a ramp has changed."""
        registers, ramps = self._registers, drive.ramps
        if last is None or (last.ramps, last.ramp_trips) != (ramps, drive.ramp_trips):
            registers["scan_trips"] = 0
        for k, setting in enumerate(drive.slow):
            if isinstance(setting, Ramp):
                level, step = setting.start, setting.step(drive.ramp_trips)
            else:
                level, step = setting, 0
            # With a turn left from a lock, a level near a limit would jump back.
            registers.write({f"slow_{k}_dither": 0, f"slow_{k}_turn": 0, f"slow_{k}_scan": step})
            registers[f"set_slow_{k}"] = word(level)
        registers["scan_trips"] = drive.ramp_trips if ramps else 0


class BlockSender(Sender):
    """For a wide build, which has no pilots. The spin slots are the pattern, all at one level."""

    has_slow_outputs = False

    @property
    def _most_slots(self) -> int:
        """A longer block would leave room for too few round trips in a capture."""
        return min(self._build.spins, MAX_PILOTS)

    @property
    def limitation(self) -> str:
        return (
            f"The wide build {self._build.name} has no pilots and no slow outputs. It can send "
            f"either a pulse or a steady level, the same to up to {self._most_slots} slots in a row"
        )

    def check(self, drive: Drive, slots: int) -> None:
        pattern = drive.pulse or drive.steady
        _, length = driven_arc(drive, slots)
        # With both a pulse and a steady pattern, the arc is longer than either.
        is_one_block = len(pattern) == length <= self._most_slots
        if not is_one_block or len(set(pattern.values())) > 1:
            raise InputError(self.limitation)

    def send(self, drive: Drive, timing: Timing, last: Drive | None) -> None:
        first, length = driven_arc(drive, timing.slots)
        pulse, steady = (word(max(x.values(), default=0)) for x in (drive.pulse, drive.steady))
        # A steady level is in the offset, and the spare level takes it out of the other slots.
        levels = {
            "dac_offset": min(max(word(drive.bias) + steady, SAMPLE.low), SAMPLE.high),
            "dac_spare": min(-steady, SAMPLE.high),
            "dac_probe": pulse,
        }
        if last is None or driven_arc(last, timing.slots) != (first, length):
            # The block goes dark before it moves, or its old level would light new slots.
            self._registers.write({"dac_offset": word(drive.bias), "dac_spare": 0, "dac_probe": 0})
            mark = timing.mark(self._delay - first)
            self._registers.write({"spins": max(length, 1), "dac_at": mark})
        self._registers.write(levels)
        self._send_pump(drive)


def sender_for(registers: Registers, build: Build, delay: float) -> Sender:
    kind = PilotSender if has_pilots(build) else BlockSender
    return kind(registers, build, delay)
