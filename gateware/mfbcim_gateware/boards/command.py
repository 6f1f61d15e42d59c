"""mfbcim build"""

import argparse
from importlib.util import find_spec
from pathlib import Path

from mfbcim.chip import bitstreams
from mfbcim.chip.builds import Build
from mfbcim.chip.formats import SAMPLE
from mfbcim.chip.registers.system import MAP_VERSION
from mfbcim.errors import DeviceError, InputError

_BOARDS = ("ulx3s", "pynq-z2", "red-pitaya")
_CLOCK_MHZ = 100.0
_CODINGS = {"twos-complement": 0, "offset-binary": SAMPLE.one}
_CODE_FLAGS = {
    "--coding": ("coding", "of all the converters (default: twos-complement, or the board's own)"),
    "--adc-coding": ("adc_coding", "of the ADC, if it differs"),
    "--dac-coding": ("dac_coding", "of both DACs, if it differs"),
    "--dac-safe": ("dac_safe_code", "on the feedback DAC while not armed (default: its zero)"),
    "--pump-safe": ("pump_safe_code", "on the pump DAC while not armed (default: its zero)"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="BUILD", help="such as ternary-256 (default: int8-128)"
    )
    parser.add_argument("--build", metavar="BUILD", help="the same, as other commands spell it")
    parser.add_argument(
        "--board", choices=_BOARDS, default="ulx3s", help="the board to build for (default: ulx3s)"
    )
    parser.add_argument("--out", metavar="FOLDER", help="for the results (default: build)")
    parser.add_argument(
        "--clock", type=float, metavar="MHZ", help=f"ULX3S: its clock (default: {_CLOCK_MHZ:g})"
    )
    parser.add_argument("--seed", type=int, help="ULX3S: the placer's seed (default: 1)")
    parser.add_argument("--fit", action="store_true", help="Zynq: synthesise, and report the fit")
    group = parser.add_argument_group(
        "the bench, from power-up",
        f"A coding is {' or '.join(_CODINGS)}, or the code for zero. Codes may be in hex.",
    )
    for flag, (option, meaning) in _CODE_FLAGS.items():
        metavar = "CODING" if "coding" in flag else "CODE"
        group.add_argument(flag, dest=option, type=code, metavar=metavar, help=meaning)
    group.add_argument(
        "--max-laser",
        type=float,
        metavar="MHZ",
        help="the fastest laser clock to accept, and to route for (default: the board's clock)",
    )


def code(text: str) -> int:
    return _CODINGS[text] if text in _CODINGS else int(text, 16 if "x" in text.lower() else 10)


def _bench_options(args: argparse.Namespace) -> dict[str, int]:
    options = {option: getattr(args, option) for option, _ in _CODE_FLAGS.values()}
    options["max_laser_hz"] = args.max_laser and args.max_laser * 1e6
    return {name: value for name, value in options.items() if value is not None}


def _folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    return path


def _ulx3s(
    build: Build, name: str, out: Path, clock_mhz: float, seed: int, options: dict[str, int]
) -> None:
    if find_spec("amaranth_boards") is None:
        raise DeviceError("building needs the FPGA tools: install mfbcim's `build` extra")

    from .ecp5 import flow

    versions = flow.tool_versions()
    flow.check_fit(build)
    top, work = flow.Ulx3s(build, clock_mhz, options), _folder(Path("build") / name)
    built_in = top.machine.bench.options._asdict() if top.machine.bench else {}
    design = flow.gateware_hash(build, clock_mhz, built_in)
    flow.synthesise(top, work, design)
    routed = flow.route(work, max(clock_mhz, top.laser_mhz), seed, top.converter_pins)
    facts = {
        "board": "ulx3s-85f",
        "build": build.name,
        **vars(build),
        "bench_interface": bool(top.header),
        "bench_options": built_in,
        "pins": routed.pins,
        "clock_mhz": clock_mhz,
        "fmax_mhz": round(routed.fmax_mhz, 2),
        "latency_clocks": top.machine.latency,
        "map_version": MAP_VERSION,
        "resources": routed.resources,
        "tools": versions,
        "seed": seed,
        "gateware_sha256": design,
    }
    made = bitstreams.store(out, name, routed.bitstream.read_bytes(), facts)
    print(f"{made.path}: {clock_mhz:g} MHz (routed for up to {routed.fmax_mhz:.1f})")


def run(args: argparse.Namespace) -> int:
    build = Build.named(args.name or args.build or "int8-128")
    name = f"{args.board}-{build.name}"
    if args.board == "ulx3s":
        if args.fit:
            raise InputError("--fit is for Zynq boards; a ULX3S build reports its own resources")
        clock = _CLOCK_MHZ if args.clock is None else args.clock
        seed = 1 if args.seed is None else args.seed
        _ulx3s(build, name, _folder(Path(args.out or "build")), clock, seed, _bench_options(args))
        return 0
    if args.clock is not None or args.seed is not None:
        raise InputError("--clock and --seed are for the ULX3S; Vivado builds the Zynq boards")

    from .zynq.export import export
    from .zynq.fit import fit

    folder = _folder(Path(args.out or Path("build") / name))
    for path in export(args.board, build, folder, _bench_options(args)):
        print(path)
    if args.fit:
        report = fit(folder)
        print(report)
        if not report.fits:
            raise InputError(f"build {build.name} does not fit the {args.board}")
    return 0
