"""docs/tutorial.md, as it is typed: from a wheel, outside the checkout.

Each `sh` block is run, and must print the lines of the `text` block after it. The first block
installs. It takes minutes, so it runs only if MFBCIM_TEST_INSTALL is set. Otherwise the wheel is
unpacked, and borrows the tests' own dependencies and their compiled twin.
"""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import zipfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

import mfbcim

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial.md").read_text()
STEPS = re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", PAGE, re.DOTALL)
SECONDS = 900


def eventually(attempt, process, log):
    deadline = time.monotonic() + SECONDS
    while not (found := attempt()):
        assert process.poll() is None and time.monotonic() < deadline, log.read_text()
        time.sleep(0.1)
    return found


def state_at(url):
    with build_opener(ProxyHandler({})).open(f"{url}state", timeout=SECONDS) as response:
        return json.load(response)


class Terminal:
    def __init__(self, folder, logs):
        self.folder, self.logs, self.count = folder, logs, 0
        self.environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}

    @contextmanager
    def started(self, commands):
        self.count += 1
        log = self.logs / f"{self.count}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", commands],
                cwd=self.folder,
                env=self.environment,
                stdout=file,
                stderr=file,
                start_new_session=True,
                # A shell starts a background job, as this may be, with Ctrl-C ignored.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        try:
            yield process, log
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait(SECONDS)

    def run(self, commands):
        """A command that serves until Ctrl-C gets one, once its page has something to show."""
        with self.started(commands) as (process, log):
            if "scope" in commands or "--hold" in commands:
                url = eventually(lambda: re.search(r"http://\S+/\n", log.read_text()), process, log)
                part = "signal" if "scope" in commands else "end"
                eventually(lambda: part in state_at(url[0].strip()), process, log)
                eventually(lambda: "Ctrl-C" in log.read_text(), process, log)
                os.killpg(process.pid, signal.SIGINT)
            assert process.wait(SECONDS) == 0, log.read_text()
        return log.read_text()

    def put_first(self, variable, folder):
        before = [self.environment[variable]] if variable in self.environment else []
        self.environment[variable] = os.pathsep.join([str(folder), *before])


def lend_the_compiled_twin(place):
    """Numba takes what it has compiled if the source has the same size and time as it had then."""
    mfbcim.solve([[0, 1], [1, 0]], preset="paper", trials=1)
    package = Path(mfbcim.__file__).parent
    for copy in (place / package.name).rglob("*.py"):
        source = package.parent / copy.relative_to(place)
        shutil.copystat(source, copy)
        for compiled in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ci]"):
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, copy.parent / "__pycache__")


def install(terminal, commands):
    """Gives the folder that the package is now in."""
    place = terminal.folder / "cim"
    if os.environ.get("MFBCIM_TEST_INSTALL"):
        clone, left_out = terminal.folder / "mfbcim", shutil.ignore_patterns(".*", "build")
        shutil.copytree(ROOT, clone, ignore=left_out)
        terminal.run(commands)
        shutil.rmtree(clone)
        terminal.put_first("PATH", place / "bin")
        return place
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", terminal.logs]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=SECONDS)
    with zipfile.ZipFile(next(terminal.logs.glob("*.whl"))) as wheel:
        wheel.extractall(place)
    lend_the_compiled_twin(place)
    (extra,) = re.findall(r"mfbcim\[(\w+)\]", commands)
    assert f"Provides-Extra: {extra}" in next(place.glob("*.dist-info/METADATA")).read_text()
    terminal.put_first("PATH", sysconfig.get_path("scripts"))
    terminal.put_first("PYTHONPATH", place)
    return place


@pytest.mark.slow
def test_the_tutorial_works_as_typed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    terminal = Terminal(folder, tmp_path_factory.mktemp("logs"))
    place = install(terminal, STEPS[0][0])
    assert str(place) in terminal.run("python -c 'import mfbcim; print(mfbcim.__file__)'")

    with ExitStack() as second_terminal:
        for commands, expected in STEPS[1:]:
            if "virtual-board" in commands:
                board, log = second_terminal.enter_context(terminal.started(commands))
                port = folder / "port.txt"
                eventually(lambda port=port: port.exists() and port.read_text(), board, log)
                continue
            printed = terminal.run(commands)
            assert all(line in printed for line in expected.splitlines()), printed

    assert (folder / "twin.png").exists() and (folder / "sweep.png").exists()
    with (folder / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    success = {(float(r["detector_noise"]), int(r["smoothing"])): float(r["success"]) for r in rows}
    assert success[0, 1] > success[40, 1] < success[40, 8]
