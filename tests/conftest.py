"""What keeps luck out of the tests, and which of them `make quick` leaves out."""

import gc
import os
import random
import signal
from pathlib import Path
from types import SimpleNamespace

import headless
import pytest
from hypothesis import HealthCheck, settings

import mfbcim.jobs.request
from mfbcim.cli import main
from mfbcim.devices import _find as find_device
from mfbcim.util.interrupts import NOTICES

TESTS = Path(__file__).resolve().parent
# Every test under these is marked `slow`. Elsewhere, mark one that takes several seconds.
SLOW = ("gateware", "sim", "host/studies", "release/test_release_programs.py")
OBJECTS_BETWEEN_COLLECTIONS = 20_000

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

# A solve with no seed draws one from here, and each test and fixture starts the draws afresh.
# In a subprocess, give the seed.
_draws = random.Random(0)
mfbcim.jobs.request.secrets = SimpleNamespace(randbelow=_draws.randrange)


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup():
    _draws.seed(0)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call():
    _draws.seed(0)


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a timestamp, as gzip's do, and parallel workers must agree on every id."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(item.path.is_relative_to(TESTS / part) for part in SLOW):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Keep the garbage collector from searching all the modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)


@pytest.fixture(scope="session")
def instances():
    """The folder of public benchmark problems, which are not part of the project."""
    folder = os.environ.get("MFBCIM_INSTANCES")
    if not folder:
        pytest.skip("MFBCIM_INSTANCES does not name a folder of public benchmark problems")
    assert (Path(folder) / "optima.tsv").exists(), f"MFBCIM_INSTANCES: {folder} has no optima.tsv"
    return Path(folder)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not headless.programs():
        pytest.skip("there is no browser: put chromium and chromedriver on PATH")
    with headless.chromium(tmp_path_factory.mktemp("chromium")) as driver:
        yield driver


@pytest.fixture
def default_signals():
    """The signals that end a job have their default actions, even if pytest is under nohup."""
    previous = {n: signal.signal(n, signal.SIG_DFL) for n in (signal.SIGTERM, *NOTICES)}
    yield
    for number, handler in previous.items():
        signal.signal(number, handler)


@pytest.fixture
def run_on_bench(monkeypatch, capsys, tmp_path):
    """Runs a command in `tmp_path`, on the link that `bench()` makes. Gives its status and text."""
    monkeypatch.chdir(tmp_path)

    def run(bench, command):
        def find(name, build):
            """`calibrate` also opens a model, to say what success to expect."""
            return bench() if name == "bench" else find_device(name, build)

        monkeypatch.setattr("mfbcim.devices._find", find)
        capsys.readouterr()
        return main([*command.split(), "--device", "bench"]), capsys.readouterr().out

    return run
