"""A small design goes through the ECP5 flow's own script, and its netlist through the models."""

import copy
import json

import numpy as np
import pytest
from primitives_rig import DEPTHS, INITIAL_WORD, WRITE_MODES, Primitives, Simulator, compared

from mfbcim import DeviceError
from mfbcim_gateware.boards.ecp5 import flow
from mfbcim_sim.netlist.verilog import netlist_verilog

CLOCKS = 600
LOW, HIGH = -(1 << 17), (1 << 17) - 1
WRONG_MULTIPLIERS = {
    "unregistered": {"REG_INPUTB_CLK": "NONE"},
    "pipelined": {"REG_PIPELINE_CLK": "CLK0"},
    "unsigned_a": {"SIGNEDA": ["0"]},
}


def edited(netlist, kind, edits):
    """With parameters, or pins if given as lists, changed on the first cell of a kind."""
    netlist = copy.deepcopy(netlist)
    cell = next(cell for cell in netlist["cells"].values() if cell["type"] == kind)
    for name, value in edits.items():
        cell["connections" if isinstance(value, list) else "parameters"][name] = value
    return netlist


def only(netlist, kind):
    """Just the cells of one kind, with every other output tied low."""
    cells = {name: cell for name, cell in netlist["cells"].items() if cell["type"] == kind}
    kept = {bit for cell in cells.values() for bits in cell["connections"].values() for bit in bits}
    bits = [bit if bit in kept else "0" for bit in netlist["ports"]["o"]["bits"]]
    ports = netlist["ports"] | {"o": {"direction": "output", "bits": bits}}
    return netlist | {"cells": cells, "ports": ports}


@pytest.fixture(scope="module")
def netlist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("netlist")
    flow.synthesise(Primitives(), folder)
    return json.loads((folder / "top.json").read_text())["modules"]["top"]


@pytest.fixture(scope="module")
def simulator(netlist):
    multiplier = only(netlist, "MULT18X18D")
    wrong = {name: edited(multiplier, "MULT18X18D", e) for name, e in WRONG_MULTIPLIERS.items()}
    return Simulator({"right": netlist, "alone": multiplier, **wrong})


def run(simulator, name="right", **inputs):
    """The first clock ends the reset of power-up."""
    columns = np.broadcast_arrays(*inputs.values())
    rows = {port: np.r_[0, column] for port, column in zip(inputs, columns, strict=True)}
    return {port: column[1:] for port, column in simulator.run(name, **rows).items()}


def operands():
    random = np.random.default_rng(0)
    a, b = random.integers(LOW, HIGH + 1, (2, CLOCKS))
    a[:4], b[:4] = [LOW, LOW, HIGH, HIGH], [LOW, HIGH, LOW, HIGH]
    return a, b


def multiplies(simulator, name):
    a, b = operands()
    return np.array_equal(run(simulator, name, a=a, b=b)["product"][1:], (a * b)[:-1])


def check_multipliers(simulator):
    assert multiplies(simulator, "right") and multiplies(simulator, "alone")
    assert [name for name in WRONG_MULTIPLIERS if multiplies(simulator, name)] == []


def check_comparisons(simulator):
    edges = [-2048, -1, 0, 1, 2047], [0, 1, 2047, 8192, 16383]
    a, b, u, v = (x.ravel() for x in np.meshgrid([LOW, *edges[0], HIGH], *edges, edges[1]))
    expected = sum(x << place for place, x in enumerate(compared(a, b, u, v)))
    assert list(run(simulator, a=a, b=b, write_at=u, read_at=v)["compared"]) == list(expected)


def check_inferred_rams(simulator):
    """Addresses differ in one bit, so that any two pins that are mixed up make them alias."""
    random, (a, b) = np.random.default_rng(1), operands()
    write_at, read_at = random.choice([0, 0x3FFF, *(1 << np.arange(14))], (2, CLOCKS))
    write = random.integers(0, 2, CLOCKS)
    outputs = run(simulator, a=a, b=b, write=write, write_at=write_at, read_at=read_at)
    words = a & 0x3FFFF | (b & 0x3FFFF) << 18
    for width, depth in DEPTHS.items():
        memory, plausible = np.zeros(depth, int), []
        for clock, seen in enumerate(outputs[f"ram_{width}"][1:]):
            here, there = read_at[clock] % depth, write_at[clock] % depth
            old = memory[here]
            if write[clock]:
                memory[there] = words[clock] % (1 << width)
            if write[clock] and here == there:
                plausible.append(seen in (old, memory[here]))
            else:
                assert seen == old, f"{width} bits wide, clock {clock}"
        assert len(plausible) > 10
        assert not all(plausible) and not (width >= 18 and any(plausible))
    small = np.zeros(16, int)
    for clock, seen in enumerate(outputs["small"]):
        if write[clock]:
            small[write_at[clock] % 16] = a[clock] % 16
        assert seen == small[read_at[clock] % 16]


def check_true_dual_port(simulator):
    first, second, merged = 0x1A5C3, 0x0F00F, 0x1A400 | 0x00F
    outputs = run(
        simulator,
        write=[0, 1, 1, 0, *[0] * 9],
        write_at=[1, 2, 2, 2, *[0] * 9],
        bytes=[0, 3, 1, 0, *[0] * 9],
        a=[0, first, second, 0, *[0] * 9],
        read_at=[0, 0, 0, 0, *range(16, 25)],
    )
    assert [list(outputs[mode][:4]) for mode in WRITE_MODES] == [
        [INITIAL_WORD, INITIAL_WORD, INITIAL_WORD, merged],
        [INITIAL_WORD, first, merged, merged],
        [INITIAL_WORD, 0, first, merged],
    ]
    pairs = [merged >> place & 3 for place in (0, 2, 4, 6, 9, 11, 13, 15)]
    assert list(outputs["narrow"][5:]) == pairs


def check_reset(simulator):
    outputs = run(simulator, a=-3, b=5, reset=[0, 0, 0, 1, 0, 0, 0])
    assert list(outputs["total"] - 0x5A5A5) == [-3, -6, -9, 0, 0, -3, -6]
    assert list(outputs["product"]) == [0, -15, -15, 0, 0, 0, -15]


def check_clocks(simulator):
    """In phases of 20 clocks: own clock, other clock, that one stops, deselected, forced."""
    clock = np.arange(100)
    other, select = (clock // 2 % 2) * (clock < 40), (clock >= 20) & (clock < 60)
    write = clock % 3 == 0
    outputs = run(simulator, other_clock=other, select=select, force=clock >= 80, write=write)
    ticks = outputs["ticks"]
    assert list(ticks[19::20] - ticks[11::20]) == [8, 2, 0, 0, 8]
    assert list(outputs["ddr"][2:]) == list(write[:-2])


def check_refusals(netlist):
    a_net = netlist["ports"]["clk"]["bits"]
    for kind, edits, message in [
        ("MULT18X18D", {"MULT_BYPASS": "ENABLED"}, "MULT_BYPASS = ENABLED.*only DISABLED"),
        ("MULT18X18D", {"REG_OUTPUT_CLK": "CLK1"}, "nothing on its pin CLK1"),
        ("MULT18X18D", {"REG_OUTPT_CLK": "CLK0"}, "REG_OUTPT_CLK = CLK0, a parameter"),
        ("MULT18X18D", {"SOURCEA": ["1"]}, "needs SOURCEA tied to 0"),
        ("MULT18X18D", {"SRIA0": a_net}, "uses its pin SRIA0"),
        ("DP16KD", {"DATA_WIDTH_B": "1000"}, "DATA_WIDTH_B = 8"),
        ("DP16KD", {"RESETMODE": "ASYNC", "RSTA": a_net}, "needs RSTA tied to 0"),
        ("DP16KD", {"DATA_WIDTH_A": "100100", "WRITEMODE_A": "WRITETHROUGH"}, "WRITEMODE_A"),
        ("DCSC", {"DCSMODE": "NEG"}, "DCSMODE = NEG"),
        ("TRELLIS_FF", {"GSR": "AUTO"}, "GSR = AUTO"),
        ("TRELLIS_FF", {"DI": [10**6]}, "nothing in the netlist drives"),
    ]:
        with pytest.raises(DeviceError, match=message):
            netlist_verilog(edited(netlist, kind, edits))


def test_a_small_netlist_does_what_its_design_says(netlist, simulator):
    """One test, so that parallel workers do not each synthesise the design."""
    rams = [cell["parameters"] for cell in netlist["cells"].values() if cell["type"] == "DP16KD"]
    assert {int(ram["DATA_WIDTH_B"], 2) for ram in rams} == set(DEPTHS)
    check_multipliers(simulator)
    check_comparisons(simulator)
    check_inferred_rams(simulator)
    check_true_dual_port(simulator)
    check_reset(simulator)
    check_clocks(simulator)
    check_refusals(netlist)


def lone_cell(kind, parameters, connections):
    directions = {pin: "output" if pin == "CLKOP" else "input" for pin in connections}
    numbers = {name: f"{value:b}" for name, value in parameters.items()}
    cell = {"type": kind, "parameters": numbers, "connections": connections}
    ports = {"crystal": {"direction": "input", "bits": [2]}}
    return {"ports": ports, "cells": {"it": cell | {"port_directions": directions}}}


def pll(reference, feedback, output):
    dividers = {"CLKI_DIV": reference, "CLKFB_DIV": feedback, "CLKOP_DIV": output}
    pins = {"CLKI": [2], "CLKFB": [3], "CLKOP": [3], "RST": ["0"], "STDBY": ["0"]}
    return lone_cell("EHXPLLL", dividers, pins)


@pytest.mark.parametrize(
    ("dividers", "message"),
    [
        ((1, 4, 3), "oscillator at 300 MHz"),
        ((1, 4, 9), "oscillator at 900 MHz"),
        ((3, 12, 6), "phase detector at 8.3"),
        ((1, 4, 129), "CLKOP_DIV = 129"),
        ((1, 5, 6), "makes 125 MHz, and the design expects 100"),
    ],
)
def test_a_pll_must_keep_to_the_data_sheet(dividers, message):
    assert "EHXPLLL" in netlist_verilog(pll(1, 4, 6), pll_mhz=(25, 100))
    with pytest.raises(DeviceError, match=message):
        netlist_verilog(pll(*dividers), pll_mhz=(25, 100))


def test_a_cell_with_no_model_is_refused():
    with pytest.raises(DeviceError, match="PDPW16KD `it` has no model"):
        netlist_verilog(lone_cell("PDPW16KD", {}, {}))
