"""Compiles Verilog for cocotb, once, and runs testbenches on it."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest.mock import patch

from cocotb_tools import config
from cocotb_tools.runner import get_runner

from mfbcim.errors import DeviceError

from ..verilate import (
    COMMON_OPTIONS,
    cache_errors,
    cache_path,
    cached,
    compile_with_runtime,
    toolchain_identity,
)

# A testbench sees only the top's ports, which lets Verilator optimise the rest.
_PORTS_ONLY = '`verilator_config\npublic_flat_rw -module "top" -port "*"\n'
_OPTIONS = (
    *(*COMMON_OPTIONS, "--vpi", "--prefix", "Vtop"),
    "-LDFLAGS",
    f"-Wl,-rpath,{config.libs_dir} -L{config.libs_dir} -lcocotbvpi_verilator",
    str(config.share_dir / "lib" / "verilator" / "verilator.cpp"),
)


def compile_design(verilog: str, waves: bool = False) -> Path:
    """The simulator of a module called `top`, which is kept under a hash of the Verilog."""
    options = [*_OPTIONS]
    if waves:  # for one run of one test, so the time goes in compiling
        options += ["--trace", "-MAKEFLAGS", "OPT_FAST=-O0"]
    sources = {"ports.vlt": _PORTS_ONLY.encode(), "top.v": verilog.encode()}
    name, runtime_options = "a testbench's design", [*_OPTIONS, "--trace"]
    with cache_errors(name):
        path = cache_path("cocotb", verilog, *toolchain_identity(), version("cocotb"), *options)
        return cached(path, lambda: compile_with_runtime(name, sources, options, runtime_options))


@contextmanager
def _process(env: Mapping[str, str], extra_path: Sequence[Path]) -> Iterator[None]:
    """cocotb's runner reads the process's own variables, and acts differently under pytest."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    path = [*map(str, extra_path), *sys.path]
    with patch.dict(os.environ, {**kept, **env}, clear=True), patch.object(sys, "path", path):
        yield


def simulate(
    program: Path,
    modules: Sequence[str],
    report: Path,
    env: Mapping[str, str],
    path: Sequence[Path] = (),
    **options: Any,
) -> None:
    """Leaves the JUnit `report`, with a log and any waveforms beside it. `options` are cocotb's."""
    log = report.with_suffix(".log")
    # Left to itself, cocotb rewrites the assertions of every library that a testbench imports.
    folders = [Path(__file__).parent, *path]
    rewritten = {"COCOTB_REWRITE_ASSERTION_FILES": " ".join(f"*/{f.name}/*.py" for f in folders)}
    with tempfile.TemporaryDirectory(prefix="mfbcim-") as work, _process(rewritten | {**env}, path):
        Path(shutil.copy(program, Path(work) / "top")).chmod(0o700)
        try:
            get_runner("verilator").test(
                modules,
                "top",
                hdl_toplevel_lang="verilog",
                build_dir=work,
                results_xml=str(report),
                log_file=log,
                seed=1,
                **options,
            )
        except (RuntimeError, SystemExit):
            raise DeviceError(f"the simulation of {report.stem} broke down; see {log}") from None
        if options.get("waves"):
            shutil.move(Path(work) / "dump.vcd", report.with_suffix(".vcd"))
