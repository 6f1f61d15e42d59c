"""Compiles the placer, and runs it on a packed netlist."""

import json
import os
import shlex
import shutil
import sys
from pathlib import Path

from mfbcim.errors import DeviceError
from mfbcim.util.tools import run_tool

from ..netlist import Json
from .chip import SLOTS
from .constants import localise_constants
from .design import Design

_DEADLINE_SECONDS = 3600
# The share of the period that the placer aims for. The rest is for the router's detours.
_AIM = 0.85
# With every cell fixed, nextpnr's annealer only checks that the placement is legal.
ONLY_ROUTE = ("--no-pack", "--placer", "sa", "--starttemp", "1e-7")


def find_compiler() -> list[str] | None:
    commands = [shlex.split(os.environ.get("CXX", "")), ["g++"], ["clang++"]]
    return next((words for words in commands if words and shutil.which(words[0])), None)


def make_readable(module: Json) -> None:
    """Mend what nextpnr wrote, so that it reads back as the same design with its cells fixed."""
    module["settings"] = {name: module["settings"][name] for name in ("synth", "pack")}
    for cell in module["cells"].values():
        # This attribute would bind the cell before nextpnr knows what it is. The router would then
        # swap a carry cell's inputs as freely as a LUT's, and the bitstream would not add.
        if site := cell["attributes"].pop("NEXTPNR_BEL", None):
            cell["attributes"]["BEL"] = site
        # An empty pin would vanish, and the bitstream would not tie it to its constant.
        cell["connections"] = {pin: bits or ["x"] for pin, bits in cell["connections"].items()}


def place(folder: Path, compiler: list[str], clock_mhz: float, seed: int) -> None:
    """From packed.json to placed.json."""
    netlist, log = json.loads((folder / "packed.json").read_text()), folder / "placer.log"
    design = Design(netlist["modules"]["top"])
    (folder / "design.txt").write_text(design.text())
    program, source = str((folder / "placer.exe").resolve()), Path(__file__).with_name("main.cpp")
    commands = {
        "the C++ compiler": [
            *compiler,
            "-std=c++17",
            "-O3",
            "-ffp-contract=off",
            f"-DTILE_SLOTS={SLOTS}",
            str(source),
            "-o",
            program,
        ],
        "the placer": [program, f"{_AIM * 1e3 / clock_mhz:.3f}", str(seed)],
    }
    print(f"running the placer; its log is {log}", file=sys.stderr, flush=True)
    with log.open("w") as output:
        for name, command in commands.items():
            if run_tool(name, command, _DEADLINE_SECONDS, cwd=folder, output=output).returncode:
                last = ["", *log.read_text().splitlines()][-1]
                raise DeviceError(f"{name} failed: {last} (see {log})")
    design.place((folder / "places.txt").read_text())
    localise_constants(netlist["modules"]["top"])
    make_readable(netlist["modules"]["top"])
    (folder / "placed.json").write_text(json.dumps(netlist))
