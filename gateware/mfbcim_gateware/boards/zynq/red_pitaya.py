"""The Red Pitaya STEMlab 125-14 with a Zynq-7020: IN1 is the homodyne signal, OUT1 the feedback
and OUT2 the pump.

The balls, the ADC's delay and the phases on the DAC's bus are those of Red Pitaya's own gateware.
"""

from typing import ClassVar

from amaranth import ClockDomain, Instance, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import AsyncFFSynchronizer, FFSynchronizer
from amaranth.lib.wiring import In, Out

from .top import Pad, ZynqTop, oddr

_FAST = "IOSTANDARD LVCMOS33 SLEW FAST DRIVE 8"
_VCO_FACTOR = 8
_RELOCK_BITS = 15  # 262 us at 125 MHz; an MMCM locks within 100 us


def _buffered(m: Module, clock: Value, name: str) -> Signal:
    buffered = Signal(name=name)
    m.submodules += Instance("BUFG", i_I=clock, o_O=buffered)
    return buffered


class RedPitaya(ZynqTop):
    TITLE = "Red Pitaya 125-14"
    CLOCK_MHZ = 125
    LASER_PAD = "adc_clock_p"
    LASER_RANGE_MHZ = 75, 125  # the lowest for the MMCM, and the highest for the converters
    CODING = 0x1FFF  # so an all-zero bus is full scale
    PADS: ClassVar = {
        "adc_clock_p": Pad(In, "U18", "IOSTANDARD DIFF_HSTL_I_18"),
        "adc_clock_n": Pad(In, "U19", "IOSTANDARD DIFF_HSTL_I_18"),
        "adc_data": Pad(
            In,
            "Y17 W16 Y16 W15 W14 Y14 W13 V12 V13 T14 T15 V15 T16 V16",
            "IOSTANDARD LVCMOS18",
            registered=True,
        ),
        "adc_stabiliser": Pad(Out, "V18", "IOSTANDARD LVCMOS18"),
        "dac_data": Pad(
            Out,
            "M19 M20 L19 L20 K19 J19 J20 H20 G19 G20 F19 F20 D20 D19",
            "IOSTANDARD LVCMOS33 SLEW SLOW DRIVE 8",
        ),
        "dac_write": Pad(Out, "M17", _FAST),
        "dac_select": Pad(Out, "N16", _FAST),
        "dac_update": Pad(Out, "M18", _FAST),
        "dac_restart": Pad(Out, "N15", _FAST),
        # DIO0_P to DIO6_P on the connector E1.
        "sync_in": Pad(In, "G17", "IOSTANDARD LVCMOS33 PULLTYPE PULLDOWN", registered=True),
        "sync_out": Pad(Out, "H16", _FAST, registered=True),
        "trigger": Pad(Out, "J18", _FAST, registered=True),
        "armed": Pad(Out, "K17", registered=True),
        "slow": Pad(Out, "L14 L16", registered=True),
        "pilot_gate": Pad(Out, "K16", _FAST, registered=True),
        # DIO0_N.
        "trigger_in": Pad(In, "G18", "IOSTANDARD LVCMOS33 PULLTYPE PULLDOWN", registered=True),
    }
    TIMING: ClassVar = ["set_input_delay -clock laser 3.400 [get_ports {adc_data[*]}]"]

    def wire(self, m: Module, pins: wiring.PureInterface) -> None:
        super().wire(m, pins)
        self._wire_adc(m, pins)
        self._wire_dac(m, pins)

    def _wire_adc(self, m: Module, pins: wiring.PureInterface) -> None:
        m.submodules += Instance(
            "IBUFDS", i_I=self.adc_clock_p, i_IB=self.adc_clock_n, o_O=pins.laser_clock
        )
        m.d.comb += [pins.adc.eq(self.adc_data), self.adc_stabiliser.eq(1)]

    def _wire_dac(self, m: Module, pins: wiring.PureInterface) -> None:
        """Both channels share one bus, with a word on each edge of the sample clock."""
        single, double, early, locked = self._dac_clocks(m, pins.sample_clock)
        # Nothing is written until the clocks are steady, and the data pins are never reset, so
        # the DAC is never shown the all-zero code.
        m.submodules += [
            oddr(self.dac_write, double, 0, 1, force_low=~locked),
            oddr(self.dac_update, early, 0, 1, force_low=~locked),
            oddr(self.dac_select, single, 1, 0),
        ]
        for pad, pump, feedback in zip(self.dac_data, pins.pump_dac, pins.dac, strict=True):
            m.submodules += oddr(pad, single, pump, feedback)

        # The DAC halves `dac_update`, and the end of its reset sets that divider's phase. So the
        # reset ends on an edge of the sample clock, once both channels have been written.
        m.domains.dac = domain = ClockDomain(reset_less=True, local=True)
        m.d.comb += domain.clk.eq(single)
        restart = Signal()
        m.submodules += [
            AsyncFFSynchronizer(~locked, restart, o_domain="dac"),
            oddr(self.dac_restart, single, restart, restart, force_high=~locked),
        ]

    def _dac_clocks(self, m: Module, sample_clock: Value) -> list[Signal]:
        """The sample clock, its double, the double an eighth of a turn early, and their lock.

        They follow the machine's own clock, so that once the laser's is lost they lock again to
        the control clock, and the safe codes reach the DAC.
        """
        raw, feedback, locked, steady = Signal(3), Signal(), Signal(), Signal()
        unlocked_for, restart = Signal(_RELOCK_BITS), Signal()
        m.submodules += FFSynchronizer(locked, steady)
        m.d.sync += [unlocked_for.eq(unlocked_for + 1), restart.eq(unlocked_for[4:] == 1)]
        with m.If(steady):
            m.d.sync += unlocked_for.eq(0)
        m.submodules.mmcm = Instance(
            "MMCME2_BASE",
            p_CLKIN1_PERIOD=1000 / self.CLOCK_MHZ,
            p_CLKFBOUT_MULT_F=float(_VCO_FACTOR),
            p_CLKOUT1_DIVIDE=_VCO_FACTOR,
            p_CLKOUT2_DIVIDE=_VCO_FACTOR // 2,
            p_CLKOUT3_DIVIDE=_VCO_FACTOR // 2,
            p_CLKOUT3_PHASE=-45.0,
            i_CLKIN1=sample_clock,
            i_CLKFBIN=_buffered(m, feedback, "dac_feedback"),
            i_RST=restart,
            i_PWRDWN=0,
            o_CLKFBOUT=feedback,
            o_CLKOUT1=raw[0],
            o_CLKOUT2=raw[1],
            o_CLKOUT3=raw[2],
            o_LOCKED=locked,
        )
        names = ("dac_single", "dac_double", "dac_early")
        return [*(_buffered(m, raw[k], name) for k, name in enumerate(names)), locked]
