"""The wires between the FPGA and an optical bench."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from mfbcim.chip.builds import Build
from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.pilots import SLOW_OUTPUTS


def pins(build: Build) -> wiring.Signature:
    """As the FPGA sees them. A converter bus holds one beat, earliest sample in the low bits.

    `adc` and `sync_in` are taken at the rising edge of `laser_clock`. The outputs change at the
    falling edge of `dac_clock`, which is the laser's clock or, failing that, the control clock.
    Each pin but the clocks meets a register with no logic between, so that can be in its I/O cell.
    """
    bus = build.samples_per_clock * SAMPLE.bits
    return wiring.Signature(
        {
            "laser_clock": In(1),  # locked to the pulses
            "adc": In(bus),  # codes of the homodyne signal
            "sync_in": In(1),  # rises once a round trip
            "trigger_in": In(1),  # may rise at any time, to start a trial
            "dac": Out(bus),  # codes for the feedback modulator
            "pump_dac": Out(bus),  # and for the pump's
            "dac_clock": Out(1),  # for simulation; on a board, forward the next through a DDR cell
            "sample_clock": Out(1),  # its inverse, which clocks every register on these pins
            "sync_out": Out(1),  # high for one clock in each round trip
            "trigger": Out(1),  # high for the first round trip of a trial or a capture
            "armed": Out(1),  # low whenever the DACs are held at their safe codes
            "slow": Out(SLOW_OUTPUTS),  # sigma-delta: the injection's phase, then the oscillator's
            "pilot_gate": Out(1),  # high while the pilots reach the ADC
        }
    )
