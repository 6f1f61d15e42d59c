import json
import os

import pytest

from mfbcim import DeviceError
from mfbcim.chip.bitstreams import shipped, store
from mfbcim.chip.builds import Build
from mfbcim.cli import main
from mfbcim_gateware.boards.ecp5 import flow
from mfbcim_gateware.boards.ecp5.ulx3s import HEADER

SHIPPED = shipped()


def test_what_is_shipped():
    assert {"int8-128", "ternary-256"} < set(SHIPPED)
    assert max(entry.manifest["spins"] for entry in SHIPPED.values()) >= 1024
    assert SHIPPED["int8-128"].manifest["clock_mhz"] == 125
    assert any(each.manifest["lean"] and each.manifest["spins"] >= 100 for each in SHIPPED.values())


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_bitstream_is_whole_fast_enough_and_fresh(name):
    manifest = SHIPPED[name].manifest
    SHIPPED[name].verify()
    assert manifest["fmax_mhz"] >= manifest["clock_mhz"] >= 100
    assert manifest["latency_clocks"] <= 24
    assert set(manifest["pins"]) == (
        set(HEADER) - {"laser_clock"} if not manifest["lean"] else set()
    )
    today = flow.gateware_hash(Build.named(name), manifest["clock_mhz"], manifest["bench_options"])
    assert manifest["gateware_sha256"] == today, "the gateware has changed: run `make bitstreams`"


def test_a_build_that_misses_timing_fails_and_names_its_worst_path(tmp_path, monkeypatch, capsys):
    steps = [
        {"type": "clk-to-q", "delay": 0.5, "to": {"cell": "$auto$1"}},
        {"type": "routing", "delay": 9.5, "to": {"cell": "machine.machine.core.busy$7.dsp"}},
    ]
    cells = {"$auto$1": {"type": "TRELLIS_FF", "connections": {"Q": [5]}}}
    nets = {name: {"bits": [5]} for name in ("$abc$3", "machine.core.turn", "machine.core.$9")}
    netlist = {"modules": {"top": {"cells": cells, "netnames": nets}}}
    (tmp_path / "top.json").write_text(json.dumps(netlist))
    path = {"from": "posedge core", "to": "posedge core", "path": steps}
    clocks = {"control": {"achieved": 140.0}, "core": {"achieved": 99.2}}
    (tmp_path / "report.json").write_text(json.dumps({"fmax": clocks, "critical_paths": [path]}))
    (tmp_path / "top.bit").write_text("from an earlier build")
    monkeypatch.setattr(flow, "_run", lambda *arguments: None)
    monkeypatch.setattr(flow, "_place", lambda *arguments: ())
    with pytest.raises(DeviceError, match=r"reaches 99\.2 MHz, not 100"):
        flow.route(tmp_path, 100, 1)
    assert not (tmp_path / "top.bit").exists()
    assert "10.00 ns, 9.50 of it wire: core.turn -> core.busy.dsp" in capsys.readouterr().err


def test_loading_calls_openfpgaloader(tmp_path, monkeypatch, capsys):
    made = store(tmp_path, "ulx3s-int8-128", b"bits", {"build": "int8-128"})
    monkeypatch.setattr("mfbcim.cli.load.shipped", lambda: {"int8-128": made})
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["load"]) == 1
    assert "apt install openfpgaloader" in capsys.readouterr().err
    loader = tmp_path / "openFPGALoader"
    loader.write_text(f'#!/bin/sh\necho "$@" > {tmp_path}/arguments\n')
    os.chmod(loader, 0o755)
    assert main(["load", "int8-128", "--flash"]) == 0
    expected = f"--board ulx3s --write-flash {made.path}\n"
    assert (tmp_path / "arguments").read_text() == expected
