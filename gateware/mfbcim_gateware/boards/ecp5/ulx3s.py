"""The ULX3S with an LFE5U-85F: its clock, its serial port and the bench's place on its headers."""

from collections.abc import Mapping
from fractions import Fraction

from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth_boards.ulx3s import ULX3S_85F_Platform

from mfbcim.chip.builds import Build
from mfbcim.chip.registers.bench import RATE_MARGIN
from mfbcim.errors import InputError

from ..serial import SerialMachine
from .io_cells import pad_names

NEXTPNR_DEVICE = ("--85k", "--package", "CABGA381", "--speed", "6")
CRYSTAL_MHZ = 25
_VCO_MHZ = 600
# Some ESP32 firmware reloads the FPGA if this stays low for 2 s. Its balls on boards v3.0 and v3.1.
_WIFI_GPIO0 = ["L2", "F1"]


def _pairs(first: int, count: int) -> list[str]:
    return [f"{pair}{side}" for pair in range(first, first + count) for side in "+-"]


# Header pins, low bit first: n+ is GPn and n- is GNn. Pairs 11 to 13 also reach the ESP32, which
# can drive 11 and 12, but has only an input on GP13.
HEADER = {
    "laser_clock": ["0+"],
    "sync_in": ["0-"],
    "adc": _pairs(1, 7),
    "dac_clock": ["8+"],
    "sync_out": ["8-"],
    "trigger": ["9+"],
    "armed": ["9-"],
    "slow": _pairs(10, 1),
    "trigger_in": ["12+"],
    "pilot_gate": ["13+"],
    "dac": _pairs(14, 7),
    "pump_dac": _pairs(21, 7),
}


def has_bench(build: Build) -> bool:
    """The headers have pins for one sample a clock."""
    return build.samples_per_clock == 1


def _pll_ratio(clock_mhz: float) -> Fraction:
    # The phase detector must run at 10 MHz or more, so the crystal is divided by 2 at most.
    ratio = Fraction(clock_mhz / CRYSTAL_MHZ).limit_denominator(2) if clock_mhz > 0 else 0
    if ratio * CRYSTAL_MHZ != clock_mhz or not 25 <= clock_mhz <= 400:
        raise InputError(
            f"the ULX3S makes multiples of 12.5 MHz from 25 to 400, not {clock_mhz:g} MHz"
        )
    return Fraction(ratio)


class Ulx3s(wiring.Component):
    """The LEDs show, from the first: clock locked, outputs armed."""

    def __init__(
        self, build: Build, clock_mhz: float, bench_options: Mapping[str, int] | None = None
    ) -> None:
        self.clock_mhz, self.ratio = clock_mhz, _pll_ratio(clock_mhz)
        if bench_options and not has_bench(build):
            raise InputError(f"on the ULX3S, build {build.name} has no bench interface to set up")
        self.machine = SerialMachine(
            build, round(clock_mhz * 1e6), bench=has_bench(build), bench_options=bench_options
        )
        # The laser's limit, with the margin that the gateware allows it.
        limit = self.machine.bench.options.max_laser_hz if self.machine.bench else 0
        self.laser_mhz = limit * (1 + RATE_MARGIN) / 1e6
        members = {"crystal": In(1), "button": In(1), "rx": In(1), "tx": Out(1), "led": Out(2)}
        members["wifi_gpio0"] = In(len(_WIFI_GPIO0))
        self.header = HEADER if has_bench(build) else {}
        members |= {name: self.machine.pins.signature.members[name] for name in self.header}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.submodules.machine = machine = self.machine
        locked, divider = Signal(), round(_VCO_MHZ / self.clock_mhz)
        m.submodules.pll = Instance(
            "EHXPLLL",
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=self.ratio.denominator,
            p_CLKFB_DIV=self.ratio.numerator,
            p_CLKOP_DIV=divider,
            p_CLKOP_CPHASE=divider - 1,
            p_CLKOP_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            i_CLKI=self.crystal,
            i_CLKFB=ClockSignal(),
            i_RST=0,
            i_STDBY=0,
            o_CLKOP=ClockSignal(),
            o_LOCK=locked,
        )
        # The chip's own reset network returns every register to its initial value, and takes no
        # routing. It does not reach the synchroniser that drives it.
        released = locked & ~self.button
        for stage in range(2):
            sooner, released = released, Signal()
            m.submodules[f"release_{stage}"] = Instance(
                "FD1S3AX", p_GSR="DISABLED", i_CK=ClockSignal(), i_D=sooner, o_Q=released
            )
        m.submodules.reset = Instance("SGSR", i_CLK=ClockSignal(), i_GSR=released)
        m.d.comb += [machine.rx.eq(self.rx), self.tx.eq(machine.tx)]
        m.d.comb += self.led.eq(Cat(locked, machine.pins.armed if self.header else 0))
        for name in self.header:
            outer, inner = getattr(self, name), getattr(machine.pins, name)
            if name == "dac_clock":
                clock = machine.pins.sample_clock
                m.submodules.dac_clock = Instance(
                    "ODDRX1F", i_SCLK=clock, i_RST=0, i_D0=0, i_D1=1, o_Q=outer
                )
            elif self.signature.members[name].flow is In:
                m.d.comb += inner.eq(outer)
            else:
                m.d.comb += outer.eq(inner)
        return m

    @property
    def converter_pins(self) -> dict[str, int]:
        """The width of each port that the sample clock times."""
        return {name: len(pins) for name, pins in self.header.items() if name != "laser_clock"}

    def constraints(self) -> str:
        """The pins, as an LPF file."""
        board = ULX3S_85F_Platform()

        def site(resource: str, number: int = 0, part: str | None = None) -> str:
            ios = board.lookup(resource, number).ios
            pins = next(io for io in ios if io.name == part).ios if part else ios
            return pins[0].names[0]

        gpio = board.connectors["gpio", 0].mapping
        ports = {
            "crystal": ([site("clk25")], ""),
            "button": ([site("button_fire")], "PULLMODE=DOWN"),
            "rx": ([site("uart", part="rx")], "PULLMODE=UP"),
            "tx": ([site("uart", part="tx")], ""),
            "led": ([site("led", 0), site("led", 1)], ""),
            "wifi_gpio0": (_WIFI_GPIO0, "PULLMODE=UP"),
        }
        for name, places in self.header.items():
            drive = "PULLMODE=DOWN" if self.signature.members[name].flow is In else "SLEWRATE=FAST"
            ports[name] = ([gpio[place] for place in places], drive)
        lines = [f'FREQUENCY PORT "crystal" {CRYSTAL_MHZ} MHZ;']
        if self.header:
            lines.append(f'FREQUENCY PORT "laser_clock" {self.laser_mhz:g} MHZ;')
        for name, (sites, options) in ports.items():
            for port, ball in zip(pad_names(name, len(sites)), sites, strict=True):
                lines.append(f'LOCATE COMP "{port}" SITE "{ball}";')
                lines.append(f'IOBUF PORT "{port}" IO_TYPE=LVCMOS33 {options};')
        return "\n".join(lines) + "\n"
