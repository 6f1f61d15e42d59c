"""The PYNQ-Z2. It has no converters, so the bench's pins go to its headers.

The balls are those in the constraints of PYNQ's base overlay for this board. That overlay is loaded
at boot and pulls up pins 3, 4, 9 and 10 of both Pmods, so no output is there. Arduino IO2 is left
free too: it is PUDC_B, and holding it low pulls up every pin while an overlay loads.
"""

from typing import ClassVar

from amaranth.lib.wiring import In, Out

from .constraints import pin_named
from .top import Pad, ZynqTop


class PynqZ2(ZynqTop):
    TITLE = "PYNQ-Z2"
    CLOCK_MHZ = 100
    LASER_PAD = "laser_clock"
    PADS: ClassVar = {
        # Arduino IO0 to IO13, with Pmod A 10 in place of IO2.
        "adc": Pad(In, "T14 U12 W19 V13 V15 T15 R16 U17 V17 V18 T16 R17 P18 N17", registered=True),
        # Raspberry Pi GPIO 8 to 21.
        "dac": Pad(Out, "F19 V10 V8 W10 B20 W8 V6 Y6 B19 U7 C20 Y8 A20 Y9", registered=True),
        # Raspberry Pi GPIO 22 to 27, Pmod B 1 and 2, Arduino A0 and A1, Pmod B 7 and 8, A2 and A3.
        "pump_dac": Pad(Out, "U8 W6 Y7 F20 W9 V7 W14 Y14 Y11 Y12 V16 W16 W11 V11", registered=True),
        # Pmod A, whose U18 can drive a clock buffer.
        "laser_clock": Pad(In, "U18"),
        "dac_clock": Pad(Out, "Y18"),
        "sync_in": Pad(In, "Y19", "IOSTANDARD LVCMOS33 PULLTYPE PULLDOWN", registered=True),
        "trigger_in": Pad(In, "W18", "IOSTANDARD LVCMOS33 PULLTYPE PULLDOWN", registered=True),
        "armed": Pad(Out, "U19", registered=True),
        # Arduino A4 and A5.
        "sync_out": Pad(Out, "T5", registered=True),
        "trigger": Pad(Out, "U10", registered=True),
        # The Arduino SPI header: MOSI, MISO and SCK.
        "slow": Pad(Out, "T12 W15", registered=True),
        "pilot_gate": Pad(Out, "H15", registered=True),
    }
    TIMING: ClassVar = [
        "create_generated_clock -name dac_clock -divide_by 1 -invert -add -master_clock core_laser "
        f"-source {pin_named('dac_clock_oddr/C')} [get_ports dac_clock]",
        "# From your converters' data sheets, add here: set_input_delay -clock laser for adc and",
        "# sync_in, and set_output_delay -clock dac_clock for dac and pump_dac.",
    ]
