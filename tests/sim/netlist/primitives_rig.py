"""A small design with each of the ECP5's primitives, and a simulator for its netlist."""

import ctypes
from pathlib import Path

import numpy as np
from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from mfbcim_gateware.lib.memories import SmallStore, block_ram, read, write
from mfbcim_gateware.lib.multiplier import Multiplier
from mfbcim_sim.netlist.verilog import model_library, netlist_verilog
from mfbcim_sim.verilate import compiled_library

# Each fills one block, in the mode of that width.
DEPTHS = {1: 16384, 2: 8192, 4: 4096, 9: 2048, 18: 1024, 36: 512}
WRITE_MODES = ("NORMAL", "WRITETHROUGH", "READBEFOREWRITE")
INITIAL_WORD = 0x2B5C7
INPUTS = data.StructLayout(
    {"a": signed(18), "b": signed(18), "write_at": 14, "read_at": 14}
    | {"write": 1, "bytes": 2, "reset": 1, "select": 1, "force": 1, "other_clock": 1}
)
OUTPUTS = data.StructLayout(
    {"product": signed(36), "total": 20, "small": 4, "narrow": 2, "ticks": 16, "ddr": 1}
    | {"compared": 12}
    | {f"ram_{width}": width for width in DEPTHS}
    | dict.fromkeys(WRITE_MODES, 18)
)


def compared(x, y, u, v):
    """Two signed numbers, two unsigned ones, and one of each."""
    return [z for a, b in ((x, y), (u, v), (y, u)) for z in (a < b, a <= b, a > b, a >= b)]


def _pins(direction, name, value):
    return [(direction, f"{name}{place}", bit) for place, bit in enumerate(value)]


class Primitives(wiring.Component):
    clk: In(1)
    i: In(INPUTS)
    o: Out(OUTPUTS)
    converter_pins = ()

    def constraints(self):
        return ""

    def elaborate(self, platform):
        m, i, o = Module(), self.i, self.o
        m.domains.sync = ClockDomain(reset_less=True)
        m.d.comb += ClockSignal().eq(self.clk)
        m.submodules.reset = Instance("SGSR", i_CLK=self.clk, i_GSR=~i.reset)

        m.submodules.multiplier = multiplier = Multiplier(18, 18)
        m.d.comb += [multiplier.a.eq(i.a), multiplier.b.eq(i.b), o.product.eq(multiplier.p)]
        m.d.comb += o.compared.eq(Cat(compared(i.a, i.b[:12].as_signed(), i.write_at, i.read_at)))
        total = Signal(20, init=0x5A5A5)
        m.d.sync += total.eq(total + i.a)
        small = SmallStore(m, "small", 4, 16)
        small.write(i.write_at, i.a, i.write)
        m.d.comb += [o.total.eq(total), o.small.eq(small[i.read_at])]
        for width, depth in DEPTHS.items():
            memory = block_ram(m, f"ram_{width}", width, depth)
            write(m, memory, i.write_at, Cat(i.a, i.b), i.write)
            m.d.comb += o[f"ram_{width}"].eq(read(m, memory, i.read_at))
        for mode in WRITE_MODES:
            m.submodules[mode] = self._true_dual_port(mode)
        self._clocks(m)
        return m

    def _true_dual_port(self, mode):
        """Port A has 18 bits with byte enables. Port B reads 2 bits, through its register."""
        i, narrow = self.i, self.o.narrow if mode == "NORMAL" else Signal(2)
        tied = {"CEA": 1, "CEB": 1, "OCEA": 1, "OCEB": 1, "RSTA": 0, "RSTB": 0, "WEB": 0}
        tied |= {f"CS{side}{place}": 0 for side in "AB" for place in range(3)}
        return Instance(
            "DP16KD",
            *(("i", pin, level) for pin, level in tied.items()),
            *_pins("i", "ADA", Cat(i.bytes, 0, 0, i.write_at[:10])),
            *_pins("i", "ADB", Cat(0, i.read_at[:13])),
            *_pins("i", "DIA", i.a),
            *_pins("o", "DOA", self.o[mode]),
            *_pins("o", "DOB", narrow),
            p_DATA_WIDTH_A=18,
            p_DATA_WIDTH_B=2,
            p_WRITEMODE_A=mode,
            p_REGMODE_B="OUTREG",
            p_INITVAL_00=INITIAL_WORD << 20,
            i_CLKA=self.clk,
            i_CLKB=self.clk,
            i_WEA=i.write,
        )

    def _clocks(self, m):
        i, o = self.i, self.o
        m.domains.chosen = chosen = ClockDomain(reset_less=True)
        m.submodules.selector = Instance(
            "DCSC",
            p_DCSMODE="POS",
            i_CLK0=self.clk,
            i_CLK1=i.other_clock,
            i_SEL0=~i.select,
            i_SEL1=i.select,
            i_MODESEL=i.force,
            o_DCSOUT=chosen.clk,
        )
        m.d.chosen += o.ticks.eq(o.ticks + 1)
        m.submodules.ddr = Instance(
            "ODDRX1F", i_SCLK=self.clk, i_RST=0, i_D0=i.write, i_D1=0, o_Q=o.ddr
        )


class Simulator:
    """Several netlists of Primitives, in one library to save compiling."""

    def __init__(self, netlists):
        self.names, bits = list(netlists), OUTPUTS.size
        text = [model_library(), *(netlist_verilog(n, name) for name, n in netlists.items())]
        text.append(f"module top (input clk, input [{INPUTS.size - 1}:0] i,")
        text.append(f"  output [{len(netlists) * bits - 1}:0] o);")
        for k, name in enumerate(netlists):
            text.append(f"{name} dut{k} (.clk, .i, .o(o[{k * bits}+:{bits}]));")
        text.append("endmodule\n")
        options = ("-MAKEFLAGS", "OPT_FAST=-O0")
        harness = Path(__file__).with_suffix(".cpp")
        self._library = compiled_library("primitives", "\n".join(text).encode(), harness, options)

    def run(self, name, **columns):
        """From power-up, a row of inputs a clock. Gives each output just after each rising edge."""
        rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
        words = [INPUTS.const(dict(zip(columns, map(int, row), strict=True))) for row in rows]
        inputs = b"".join(word.as_bits().to_bytes(12, "little") for word in words)
        size = -(-len(self.names) * OUTPUTS.size // 8)
        buffer = ctypes.create_string_buffer(len(words) * size)
        self._library.run(inputs, ctypes.c_size_t(len(words)), ctypes.c_size_t(size), buffer)
        shift, raw = self.names.index(name) * OUTPUTS.size, buffer.raw
        wide = [int.from_bytes(raw[k : k + size], "little") for k in range(0, len(raw), size)]
        rows = [OUTPUTS.from_bits(bits >> shift & (1 << OUTPUTS.size) - 1) for bits in wide]
        return {port: np.array([row[port] for row in rows]) for port, _ in OUTPUTS}
