"""Our placer, between nextpnr's packer and its router."""

import json
import re
import shutil
from collections import defaultdict
from pathlib import Path

import pytest
from amaranth import Cat, Instance, Module, Signal
from amaranth.hdl import ClockDomain
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from mfbcim import DeviceError
from mfbcim.chip.builds import Build
from mfbcim_gateware.boards.ecp5 import flow
from mfbcim_gateware.boards.ecp5.io_cells import pin_timing, place_registers
from mfbcim_gateware.boards.ecp5.placer import chip, run
from mfbcim_gateware.boards.ecp5.ulx3s import NEXTPNR_DEVICE, Ulx3s
from mfbcim_gateware.lib.memories import SmallStore, block_ram, read, write
from mfbcim_gateware.lib.pipeline import Pipeline, Timed

# The pins lie on opposite edges, 160 tiles apart: 9 ns of wire, which the registers must share.
CLOCK_MHZ = 200


class Mixed(wiring.Component):
    """Every kind of cluster, of flip-flop and of hard block that a bitstream has.

    `adc` and `armed` are on the clock selector's output. The register of `armed` also feeds the
    fabric, and `trigger` comes from a LUT.
    """

    crystal: In(1)
    laser_clock: In(1)
    sync_in: In(1)
    dac: Out(2)
    dac_clock: Out(1)
    adc: In(2)
    armed: Out(1)
    trigger: Out(1)
    converter_pins = ("sync_in", "dac", "adc", "armed")

    def elaborate(self, platform):
        m, word, total, held = Module(), Signal(16), Signal(20, name="total"), Signal(16)
        m.domains.sync = sync = ClockDomain(reset_less=True)
        m.d.comb += sync.clk.eq(self.laser_clock)
        p, small, large = Pipeline(m), SmallStore(m, "small", 8, 16), block_ram(m, "ram", 16, 512)
        bit = p.at(Timed(self.sync_in, 0), 2)
        m.d.sync += word.eq(Cat(bit, word))
        small.write(word[:4], word[8:], word[4])
        write(m, large, word[:9], word, word[9])
        found = p.stage("found", lambda x: x, Timed(small[word[4:8]], 0))
        product = p.multiply("product", found, Timed(read(m, large, word[7:]), 1))
        m.d.sync += total.eq(total + product.value)
        with m.If(word[0]):
            m.d.sync += total.eq(0)
        with m.If(word[1]):
            m.d.sync += held.eq(total[4:])
        parity = p.stage("parity", lambda x: x.xor(), Timed(held, 0))
        m.d.comb += self.dac.eq(Cat(p.at(parity, 3), p.at(Timed(bit, 0), 2)))
        self._sampled_pins(m, self._sample_clock(m, bit))
        return m

    def _sampled_pins(self, m, clock):
        m.domains.core = core = ClockDomain(reset_less=True)
        samples, on_the_way = Signal(2), Signal(3)  # these pins too lie on opposite edges
        m.d.core += [samples.eq(self.adc), on_the_way.eq(Cat(samples.all(), on_the_way))]
        m.d.core += self.armed.eq(self.armed ^ on_the_way[-1])
        m.d.comb += [core.clk.eq(clock), self.trigger.eq(samples.xor())]

    def _sample_clock(self, m, bit):
        own, chosen = Signal(), Signal()
        dividers = {"p_CLKI_DIV": 2, "p_CLKFB_DIV": 11, "p_CLKOP_DIV": 4, "a_ICP_CURRENT": "12"}
        clocks = {"i_CLK0": own, "i_CLK1": self.laser_clock, "o_DCSOUT": chosen}
        m.submodules += [
            Instance("EHXPLLL", **dividers, i_CLKI=self.crystal, i_CLKFB=own, i_RST=0, o_CLKOP=own),
            Instance("DCSC", **clocks, p_DCSMODE="POS", i_SEL0=bit, i_SEL1=~bit, i_MODESEL=bit),
            Instance("ODDRX1F", i_SCLK=chosen, i_RST=0, i_D0=0, i_D1=1, o_Q=self.dac_clock),
            Instance("SGSR", i_CLK=self.laser_clock, i_GSR=bit),
        ]
        return chosen

    def constraints(self):
        ports = ('"crystal"', '"laser_clock"', '"sync_in"', '"dac[0]"', '"dac[1]"', '"dac_clock"')
        ports += ('"adc[0]"', '"adc[1]"', '"armed"', '"trigger"')
        lines = Ulx3s(Build.named("int8-4"), 100).constraints().splitlines(keepends=True)
        return "".join(line for line in lines if any(port in line for port in ports))


def nextpnr(folder, *arguments):
    flow._run("nextpnr", folder, *NEXTPNR_DEVICE, *arguments)


def edit(path, change):
    netlist = json.loads(path.read_text())
    change(netlist["modules"]["top"])
    path.write_text(json.dumps(netlist))


def check_nothing_is_lost_between_two_runs_of_nextpnr(folder):
    files = ("--json", "top.json", "--lpf", "top.lpf", "--write", "whole.json")
    nextpnr(folder, *files, "--no-route", "--textcfg", "one.config")
    edit(folder / "whole.json", run.make_readable)
    nextpnr(
        folder, "--json", "whole.json", *run.ONLY_ROUTE, "--no-route", "--textcfg", "two.config"
    )
    one, two = (
        [sorted(tile.splitlines()) for tile in (folder / name).read_text().split("\n\n")]
        for name in ("one.config", "two.config")
    )
    assert sorted(one) == sorted(two)


def check_inputs_are_swapped_only_where_they_may_be(folder):
    """The router may exchange a LUT's inputs. A carry cell's A and B have uses of their own."""
    nextpnr(folder, "--json", "placed.json", *run.ONLY_ROUTE, "--write", "routed.json")
    module = json.loads((folder / "routed.json").read_text())["modules"]["top"]
    modes = {
        cell["attributes"]["NEXTPNR_BEL"]: cell["parameters"].get("MODE", "LOGIC")
        for cell in module["cells"].values()
    }
    routes = ";".join(net["attributes"].get("ROUTING", "") for net in module["netnames"].values())
    swaps = defaultdict(set)
    for x, y, wire, slot, pin in re.findall(
        r"X(\d+)/Y(\d+)/0_0_([A-D])(\d)->0_0_(.)._SLICE", routes
    ):
        swaps[modes[chip.site("TRELLIS_COMB", x, y, int(slot))]].add("".join(sorted({wire, pin})))
    assert swaps["CCU2"] <= {*"ABCD", "AB", "CD"} and not swaps["LOGIC"] <= {*"ABCD", "AB", "CD"}
    assert swaps["CCU2"] and swaps["DPRAM"] == swaps["RAMW_BLOCK"] == {*"ABCD"}


def check_an_illegal_placement_is_refused(folder):
    def mix_resets(module):
        flip_flops = [cell for cell in module["cells"].values() if cell["type"] == "TRELLIS_FF"]
        for place, reset in enumerate((True, False)):
            cell = next(x for x in flip_flops if (x["connections"]["LSR"] != ["x"]) == reset)
            cell["attributes"]["BEL"] = f"X2/Y93/SLICEA.FF{place}"

    edit(folder / "placed.json", mix_resets)
    with pytest.raises(DeviceError, match="not valid"):
        nextpnr(folder, "--json", "placed.json", *run.ONLY_ROUTE)


def check_a_registered_pin_is_told_from_another(folder, pins):
    assert pins == {
        "adc": {"cell": "input register", "pad_delay_ns": [0.05, 0.05]},
        "armed": {"cell": "output register", "pad_delay_ns": [0.1, 0.1]},
        "dac_clock": {"cell": "DDR output", "pad_delay_ns": [0.1, 0.1]},
    }
    with pytest.raises(DeviceError, match="pin trigger is not registered in its I/O cell"):
        pin_timing((folder / "top.sdf").read_text().splitlines(), {"trigger": 1})
    module = json.loads((folder / "top.json").read_text())["modules"]["top"]
    with pytest.raises(DeviceError, match="pin trigger does not meet a register"):
        place_registers(module, ["trigger"])


def routed_in(folder):
    flow.synthesise(Mixed(), folder)
    return flow.route(folder, CLOCK_MHZ, 1, {"adc": 2, "armed": 1, "dac_clock": 1})


@pytest.fixture
def one_spreading(tmp_path, monkeypatch):
    """The placer keeps the best of six, and each takes seconds however small the design is."""
    copy = shutil.copytree(Path(run.__file__).parent, tmp_path / "placer")
    source, count = re.subn(r"SPREADINGS = \d+", "SPREADINGS = 1", (copy / "main.cpp").read_text())
    assert count == 1
    (copy / "main.cpp").write_text(source)
    monkeypatch.setattr(run, "__file__", str(copy / "run.py"))


@pytest.mark.soak
def test_nextpnr_keeps_all_that_it_is_given_and_refuses_what_is_illegal(tmp_path):
    routed_in(tmp_path)
    check_an_illegal_placement_is_refused(tmp_path)
    check_nothing_is_lost_between_two_runs_of_nextpnr(tmp_path)


def test_a_placed_design_routes_and_meets_its_clock(tmp_path, one_spreading, monkeypatch, capsys):
    """One test, so that parallel workers do not each synthesise the design."""
    routed = routed_in(tmp_path)
    assert routed.bitstream.stat().st_size and routed.resources["multipliers"]["used"] == 1
    paths = capsys.readouterr().err.partition("the worst path of each clock:")[2]
    assert "ns at total" in paths and "$auto" not in paths
    check_a_registered_pin_is_told_from_another(tmp_path, routed.pins)
    check_inputs_are_swapped_only_where_they_may_be(tmp_path)

    monkeypatch.setattr(chip, "COLUMNS", range(2, 4))  # too short for the adder
    with pytest.raises(DeviceError, match="the placer failed: the design does not fit the chip"):
        run.place(tmp_path, run.find_compiler(), CLOCK_MHZ, 1)
    monkeypatch.setattr(chip, "BLOCK_RAMS", {})
    with pytest.raises(DeviceError, match="needs 1 RAM blocks; the chip has 0"):
        run.place(tmp_path, run.find_compiler(), CLOCK_MHZ, 1)


def test_with_no_compiler_nextpnr_places_and_the_user_is_told(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    cells = {"bank_0.product_0_0.m": {"type": "MULT18X18D", "attributes": {}}}
    (path := tmp_path / "top.json").write_text(json.dumps({"modules": {"top": {"cells": cells}}}))
    assert flow._place(tmp_path, 100, 1)[-2:] == ("--placer", "static")
    assert '"BEL": "X4/Y10/MULT18_0"' in path.read_text()
    assert "no C++ compiler was found" in capsys.readouterr().err
