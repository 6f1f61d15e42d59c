"""Compiles gateware and a C++ harness into a shared library, once."""

import ctypes
import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from mfbcim.errors import DeviceError, InputError
from mfbcim.files.atomic import writing
from mfbcim.util.cache import REMEDY, cache_folder, usual_cache_folder
from mfbcim.util.tools import run_tool
from mfbcim_gateware.sources import source_hash

from .toolchain import VERILATOR_FLAGS, environment

DEADLINE_SECONDS = 3600
# Each library must use its own symbols. Apple's linker sees to that unasked, and lacks the flag.
_LINK = "-shared" if sys.platform == "darwin" else "-shared -Wl,-Bsymbolic"
# What every compilation gives Verilator. The compiler's time grows faster than a function's length,
# so functions are kept short. Its -O2 would take twice as long as -O1, and simulate no faster.
COMMON_OPTIONS = (
    *("--cc", "--exe", "--build", "--top-module", "top", "--no-timing", *VERILATOR_FLAGS),
    *("--output-split", "500000", "--output-split-cfuncs", "500", "-MAKEFLAGS", "OPT_FAST=-O1"),
)
_LIBRARY_OPTIONS = (
    *(*COMMON_OPTIONS, "-O3", "--no-assert", "--x-assign", "fast", "--x-initial", "fast"),
    *("-CFLAGS", "-fPIC", "-LDFLAGS", _LINK),
)
_RULES = Path(__file__).with_name("compile.mk")
_EMPTY = b"module top(input clk); endmodule\n"


def cache_path(name: str, *contents: str | bytes, suffix: str = "") -> Path:
    """Return where the file that is made from `contents` is kept, or is to be kept."""
    digest = hashlib.sha256()
    for content in (name, *contents):
        digest.update(content.encode() if isinstance(content, str) else content)
    file_name = f"{re.sub(r'[^A-Za-z0-9-]', '_', name)}-{digest.hexdigest()[:16]}{suffix}"
    # A read-only cache, as in a container's image, still serves what it has.
    usual = usual_cache_folder() / file_name
    return usual if os.path.exists(usual) else cache_folder() / file_name


def cached(path: Path, make: Callable[[], bytes]) -> Path:
    """Of two processes that both miss the file, one makes it and the other waits."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{path}.lock", timeout=DEADLINE_SECONDS):
            if not path.exists():
                content = make()
                with writing(path) as file:
                    file.write(content)
    return path


def library(name: str, make: Callable[[], Any], harness: str | Path) -> ctypes.CDLL:
    """`name` stands for the parameters of what `make` returns. Its module is called `top`.

    The Verilog is kept under a hash of the gateware's sources, and the library under a hash of
    the Verilog, so an edit that leaves this design as it was costs no compilation.
    """

    def convert() -> bytes:
        from mfbcim_gateware.lib.export import to_verilog

        environment()  # a missing compiler is reported before the wait
        print(f"compiling {name} with Verilator; this happens once", file=sys.stderr, flush=True)
        return to_verilog(make(), "top").encode()

    with cache_errors(name):
        verilog = cached(cache_path(name, source_hash(), suffix=".v"), convert).read_bytes()
    return compiled_library(name, verilog, harness)


def compiled_library(
    name: str, verilog: bytes, harness: str | Path, extra_options: Sequence[str] = ()
) -> ctypes.CDLL:
    """The library for this Verilog, whose top module is called `top`."""
    harness, options = Path(harness).resolve(), [*_LIBRARY_OPTIONS, *extra_options]
    headers = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.h"))]
    recipe: list[str | bytes] = [platform.machine(), *options, _RULES.read_bytes()]
    recipe += [harness.read_bytes(), *headers]
    with cache_errors(name):
        path = cache_path(name, verilog, *recipe, suffix=".so")
        if path.exists():
            try:
                return ctypes.CDLL(str(path))
            except OSError:
                path.unlink(missing_ok=True)  # damaged, so build it again
        make = partial(_compile_library, name, verilog, harness, options)
        return ctypes.CDLL(str(cached(path, make)))


@contextmanager
def cache_errors(name: str) -> Iterator[None]:
    """Turn a failure to use the cache, while compiling `name`, into an error with a remedy."""
    try:
        yield
    except Timeout:
        raise DeviceError(f"gave up waiting for another process to compile {name}") from None
    except (OSError, InputError) as error:
        raise DeviceError(
            f"cannot use the compile cache {cache_folder()}: {error}. {REMEDY}"
        ) from None


def _compile_library(name: str, verilog: bytes, harness: Path, options: list[str]) -> bytes:
    sources = {"top.v": verilog, "harness.cpp": f'#include "{harness.as_posix()}"\n'.encode()}
    jobs = str(min(os.cpu_count() or 1, 8))
    return compile_with_runtime(name, sources, [*options, "-j", jobs], _LIBRARY_OPTIONS)


def toolchain_identity() -> list[str]:
    """What a compiled file depends on, beside its sources and its options."""
    return [platform.machine(), os.environ.get("CXX", ""), _verilator_version(), _RULES.read_text()]


@cache
def _verilator_version() -> str:
    return run_tool("verilator", ["verilator", "--version"], 60, env=environment()).stdout


def compile_with_runtime(
    name: str, sources: Mapping[str, bytes], options: Sequence[str], runtime_options: Sequence[str]
) -> bytes:
    """Compile `sources`, given by file name, and return the program or library.

    All designs that give the same `runtime_options` share one copy of Verilator's runtime.
    """
    runtime = cached(
        cache_path("runtime", *toolchain_identity(), *runtime_options, suffix=".a"),
        lambda: _verilate(name, {"top.v": _EMPTY}, runtime_options, "runtime.a"),
    )
    return _verilate(name, sources, options, "design", runtime)


def _verilate(
    name: str,
    sources: Mapping[str, bytes],
    options: Sequence[str],
    goal: str,
    runtime: Path | None = None,
) -> bytes:
    # Make cannot take a path with a space, so the work is done away from the cache and the sources.
    with tempfile.TemporaryDirectory(prefix="mfbcim-") as scratch:
        work = Path(scratch)
        for file, content in sources.items():
            (work / file).write_bytes(content)
        shutil.copy(_RULES, work)
        if runtime:
            shutil.copy(runtime, work / "runtime.a")
        make_options = ("-MAKEFLAGS", f"-f {_RULES.name} {goal}")
        command = ["verilator", "-Mdir", ".", *options, *make_options, *sources]
        done = run_tool(f"compiling {name}", command, DEADLINE_SECONDS, cwd=work, env=environment())
        if done.returncode:
            log = cache_path(name, *sources.values(), suffix=".log")
            log.write_text(done.stdout + done.stderr)
            lines = done.stderr.splitlines() or ["no message"]
            cause = next((line for line in lines if "rror" in line), lines[-1])
            raise DeviceError(f"compiling {name} failed: {cause.strip()} (the whole log is {log})")
        return (work / goal).read_bytes()
