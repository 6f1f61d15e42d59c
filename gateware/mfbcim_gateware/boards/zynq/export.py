# amaranth: UnusedElaboratable=no
"""Write the files from which Vivado makes an overlay."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from mfbcim.chip import overlay
from mfbcim.chip.builds import Build
from mfbcim.chip.registers.system import MAP_VERSION
from mfbcim.errors import InputError
from mfbcim.files.atomic import writing

from ...lib.export import design_hash, to_verilog
from .constraints import CONTROL, CORE_CLOCKS, LASER, constraints
from .interfaces import with_interfaces
from .pynq_z2 import PynqZ2
from .red_pitaya import RedPitaya
from .top import ZynqTop

BOARDS: dict[str, type[ZynqTop]] = {"pynq-z2": PynqZ2, "red-pitaya": RedPitaya}
MODULE = "mfbcim_top"
VERILOG, CONSTRAINTS, SCRIPT, MANIFEST = "mfbcim.v", "mfbcim.xdc", "build.tcl", "mfbcim.json"
MANIFEST_VERSION = 1


def board_named(board: str) -> type[ZynqTop]:
    if board not in BOARDS:
        raise InputError(f"{board!r} is not a Zynq board; those are {', '.join(BOARDS)}")
    return BOARDS[board]


def manifest(board: str, top: ZynqTop, design: str) -> str:
    facts = {
        "format_version": MANIFEST_VERSION,
        "board": board,
        "part": top.PART,
        "build": top.build.name,
        "clock_mhz": top.CLOCK_MHZ,
        "map_version": MAP_VERSION,
        "bench_options": top.options._asdict(),
        "balls": {name: pad.balls.split() for name, pad in top.PADS.items()},
        "gateware_sha256": design,
    }
    return json.dumps(facts, indent=2) + "\n"


def script(top: ZynqTop) -> str:
    registered = (name for name, pad in top.PADS.items() if pad.registered)
    pads = (f"{name} {pad.flow.name[0]} {len(pad.balls.split())}" for name, pad in top.PADS.items())
    settings = {
        "part": top.PART,
        "clock_mhz": top.CLOCK_MHZ,
        "verilog": VERILOG,
        "constraints": CONSTRAINTS,
        "module": MODULE,
        "core": overlay.CORE,
        "weights_dma": overlay.WEIGHTS_DMA,
        "stream_dma": overlay.STREAM_DMA,
        "span_bytes": overlay.SPAN_BYTES,
        "pads": "{" + "  ".join(pads) + "}",
        "registered_pads": "{" + " ".join(registered) + "}",
        "clocks": "{" + " ".join([CONTROL, LASER, *CORE_CLOCKS]) + "}",
    }
    head = [
        f"# Makes mfbcim.bit and mfbcim.hwh: build {top.build.name} for the {top.TITLE}.",
        f"#     vivado -mode batch -source {SCRIPT}",
        "# The project has checked this script's syntax and names, but has not run it in Vivado.",
        *(f"set {name} {value}" for name, value in settings.items()),
    ]
    return "\n".join(head) + "\n\n" + Path(__file__).with_name(SCRIPT).read_text()


def export(
    board: str,
    build: Build | str,
    folder: str | os.PathLike[str],
    bench_options: Mapping[str, int] | None = None,
) -> list[Path]:
    """Write the Verilog, constraints, script and manifest into `folder`, and give their paths."""
    make_top = partial(board_named(board), Build.named(build), bench_options)
    top, folder = make_top(), Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    design = design_hash(make_top(), "xilinx", constraints(top))
    texts = {
        VERILOG: with_interfaces(to_verilog(top, MODULE, family="xilinx", design=design), MODULE),
        CONSTRAINTS: constraints(top),
        SCRIPT: script(top),
        MANIFEST: manifest(board, top, design),
    }
    for name, text in texts.items():
        with writing(folder / name) as file:
            file.write(text.encode())
    return [folder / name for name in texts]
