"""The DACs' coding, limits and safe codes, from what the user said and what the board has."""

import warnings
from collections.abc import Mapping

from ..chip.formats import SAMPLE
from ..chip.registers.bench import level_of
from ..errors import MfbcimWarning
from ..jobs.calibration import Setup

_CODE_MASK = (1 << SAMPLE.bits) - 1
_OUTPUT_SETTINGS = (
    *("dac_coding", "dac_safe", "pump_safe", "pump_off"),
    *("dac_low", "dac_high", "pump_low", "pump_high"),
    *("slow_low", "slow_high", "slow_safe"),
)


def word(level: float) -> int:
    """Turn a share of full scale into the nearest word that a converter can hold."""
    return min(max(round(level * SAMPLE.one), SAMPLE.low), SAMPLE.high)


def code_of(level_word: int, coding: int) -> int:
    """Return the code on a DAC's pins that stands for this word."""
    return (level_word & _CODE_MASK) ^ coding


def polarity(inverted: bool) -> int:
    """Return the sign with which a level arrives at the far end of a path."""
    return -1 if inverted else 1


def bipolar_limit(setup: Setup) -> float:
    """Return the greatest feedback level that the limits allow with either sign."""
    return min(setup.dac_high, -setup.dac_low)


def concerns_outputs(setup: Setup) -> bool:
    """Tell whether the user changed any of the outputs' settings from its default."""
    return any(getattr(setup, name) != getattr(Setup, name) for name in _OUTPUT_SETTINGS)


def output_guards(setup: Setup, coding: int, facts: Mapping[str, int]) -> dict[str, int]:
    """Return the registers that hold every output within its limits, and safe when disarmed.

    `coding` is the board's at present, and `facts` has what the bitstream was built with.

    A DAC with no safe code given rests where it does nothing: the feedback at 0, and the pump at
    `pump_off`. If that is 0, a safe code that was built in is kept, provided that the coding is
    the one built in too and that the code is within the limits.
    """
    if setup.dac_coding is not None:
        coding = setup.dac_coding
    registers = {"dac_coding": coding}
    for dac, safe_code, idle_level, limits in (
        ("dac", setup.dac_safe, 0.0, (setup.dac_low, setup.dac_high)),
        ("pump_dac", setup.pump_safe, setup.pump_off, (setup.pump_low, setup.pump_high)),
    ):
        low, high = map(word, limits)
        if safe_code is None:
            built_in = facts[f"build_{dac}_safe"]
            same_coding = coding == facts["build_dac_coding"]
            if idle_level == 0 and same_coding and low <= level_of(built_in, coding) <= high:
                safe_code = built_in
            else:
                safe_code = code_of(word(idle_level), coding)
        elif not low <= (safe_word := level_of(safe_code, coding)) <= high:
            warnings.warn(
                f"the safe code {safe_code:#06x} is a level of {safe_word / SAMPLE.one:.3g}, "
                f"outside that DAC's limits of {limits[0]:g} to {limits[1]:g}; check it against "
                "the coding",
                MfbcimWarning,
                stacklevel=2,
            )
        registers |= {f"{dac}_low": low, f"{dac}_high": high, f"{dac}_safe": safe_code}
    return registers | _slow_output_guards(setup)


def slow_limits(setup: Setup) -> tuple[float, float]:
    """With the locks off, both limits are the safe level, so that nothing can move the outputs."""
    if setup.locks == "on":
        return setup.slow_low, setup.slow_high
    return setup.slow_safe, setup.slow_safe


def _slow_output_guards(setup: Setup) -> dict[str, int]:
    low, high = slow_limits(setup)
    return {"slow_low": word(low), "slow_high": word(high), "slow_safe": word(setup.slow_safe)}
