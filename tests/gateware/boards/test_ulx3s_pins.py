"""The ULX3S's pins: what they show from power-up. test_placer.py looks at them after routing."""

import json

import pytest
from amaranth.sim import Simulator

from mfbcim import InputError
from mfbcim.chip.builds import Build
from mfbcim.cli import main
from mfbcim_gateware.boards.ecp5 import flow
from mfbcim_gateware.boards.ecp5.ulx3s import Ulx3s
from mfbcim_gateware.boards.serial import SerialMachine

SMALL = Build.named("int8-4")


def test_the_built_in_codes_are_on_the_pins_from_the_first_clock():
    options = {"coding": 0x2000, "pump_safe_code": 0x0800}
    bench, seen = SerialMachine(SMALL, 10**8, bench_options=options).bench, set()
    assert {r.name: r.default for r in bench.control_block.registers}["pump_dac_safe"] == 0x0800
    safety = bench.converters.safety

    async def testbench(ctx):
        ctx.set(safety.registers.dac_safe, 0x2000)
        ctx.set(safety.registers.pump_dac_safe, 0x0800)
        for _ in range(8):
            seen.add((ctx.get(safety.dac.codes), ctx.get(safety.pump_dac.codes)))
            await ctx.tick()

    simulator = Simulator(safety)
    simulator.add_clock(1e-8)
    simulator.add_testbench(testbench)
    simulator.run()
    assert seen == {(0x2000, 0x0800)}


def test_the_options_of_a_build_reach_its_gateware_and_its_manifest(tmp_path, monkeypatch):
    asked, pins = [], {"dac": {"cell": "output register", "pad_delay_ns": [0.1, 0.1]}}
    (tmp_path / "top.bit").write_bytes(b"bits")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(flow, "synthesise", lambda top, _, design: asked.extend([top, design]))
    monkeypatch.setattr(flow, "gateware_hash", lambda *arguments: "c0ffee")
    routed = flow.Routed(tmp_path / "top.bit", 120, {}, pins)
    monkeypatch.setattr(flow, "route", lambda *arguments: asked.append(arguments) or routed)
    flags = ["--coding", "offset-binary", "--pump-safe", "0x800", "--max-laser", "110"]
    assert main(["build", SMALL.name, *flags]) == 0
    manifest = json.loads((tmp_path / "build" / "ulx3s-int8-4.json").read_text())
    top, design, (_, mhz, _, checked) = asked
    assert design == manifest["gateware_sha256"] == "c0ffee"
    assert tuple(manifest["bench_options"].values()) == top.machine.bench.options
    assert top.machine.bench.options == (0x2000, 0x2000, 0x2000, 0x0800, 110_000_000)
    assert mhz > 110 and manifest["pins"] == pins
    assert set(checked) == set(top.header) - {"laser_clock"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codng": 1}, "no bench option named"),
        ({"safe_code": 1 << 14}, "safe_code must be a code"),
        ({"max_laser_hz": 10**9}, "limit must be"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Ulx3s(SMALL, 100, options)


def test_the_esp32_is_kept_from_reloading_the_fpga():
    lines = Ulx3s(SMALL, 100).constraints().splitlines()
    for ball in ("L2", "F1"):
        (place,) = (k for k, line in enumerate(lines) if f'SITE "{ball}"' in line)
        assert "PULLMODE=UP" in lines[place + 1]
