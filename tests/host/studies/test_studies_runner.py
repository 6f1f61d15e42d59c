"""A study's results depend on neither its executor, its batches nor its interruptions."""

import itertools
import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest

import mfbcim
from mfbcim import DeviceError, InputError
from mfbcim.machine import plan
from mfbcim.problems import generate
from mfbcim.studies import executors, lab
from mfbcim.studies.journal import Journal
from mfbcim.studies.lab import Lab
from mfbcim.studies.runner import OutOfTime, Runner, Task, arrays_of
from mfbcim.studies.sweep import sweep

PROBLEMS = [generate.levels21(24, seed) for seed in range(4)]


def small_sweep(runner, seed=3, trials=32, **options):
    settings = {"trials": trials, "round_trips": 1500}
    vary = {"adc_bits": [2, 4, 14], "detector_noise": [0, 5]}
    options |= {"preset": "paper", "settings": settings, "seed": seed}
    return sweep(PROBLEMS, vary, lab=Lab(runner), **options)


@pytest.fixture(scope="module")
def expected():
    rows = small_sweep(Runner())
    assert len({row.successes for row in rows}) > 5
    return rows


class Watched(Journal):
    """Calls `action` as its entry number `at` comes in."""

    def __init__(self, path=":memory:", at=0, action=None):
        super().__init__(path)
        self.entries, self.at, self.action = 0, at, action

    def put(self, key, arrays):
        self.entries += 1
        if self.entries == self.at:
            self.action()
        super().put(key, arrays)


def interrupt():
    raise KeyboardInterrupt


def test_an_interrupted_sweep_resumes_with_the_same_results(tmp_path, expected):
    path = tmp_path / "study.progress"
    with closing(Watched(path, 11, interrupt)) as journal, pytest.raises(KeyboardInterrupt):
        small_sweep(Runner(journal=journal))
    with closing(Watched(path)) as journal, ThreadPoolExecutor(2) as pool:
        assert small_sweep(Runner(pool, journal)) == expected
        assert journal.entries == 4 + 24 - 10
        assert small_sweep(Runner(journal=journal, minutes=0)) == expected
        with pytest.raises(OutOfTime):
            small_sweep(Runner(journal=journal, minutes=0), seed=4)


def square(number):
    return arrays_of(square=number**2)


def reports(journal, *stages):
    """What a study says as it squares each stage's numbers."""
    said = []
    runner = Runner(journal=journal, report=said.append)
    for numbers in stages:
        runner.run([Task(square, (number,)) for number in numbers], "squares")
    return said


def test_a_study_says_how_much_it_reuses_and_why_it_runs_the_rest(monkeypatch):
    journal = Journal()
    assert reports(journal, [1, 2], [2, 3]) == []  # its own work is not earlier work
    assert reports(journal, [1, 1, 2]) == ["squares: reusing 2 of 2 tasks from :memory:"]
    (unfinished,) = reports(journal, [1, 2, 3, 4], [5])
    assert (
        "reusing 3 of 4" in unfinished
        and "running 1, which the file does not hold yet" in unfinished
    )
    (changed,) = reports(journal, [6, 7])
    assert "reusing 0 of 2" in changed and "keeps the 5 other" in changed and "auto" not in changed
    assert list(journal.written_by().values()) == [mfbcim.__version__] * 7
    monkeypatch.setattr("mfbcim.studies.reuse.version", lambda package: "99.0")
    (upgraded,) = reports(journal, [1, 8])
    assert "reusing 1 of 2" in upgraded and f"from mfbcim {mfbcim.__version__}," in upgraded


@pytest.mark.parametrize(
    ("aimed", "trials", "sizes"),
    [(False, 40, [16, 16, 8]), (True, 40, [16, 24]), (True, 32, [16, 16]), (True, 4, [4])],
)
def test_batches_give_the_trials_of_the_whole_job(aimed, trials, sizes, monkeypatch):
    monkeypatch.setattr(lab, "_TASK_WORK", 1)
    target = mfbcim.solve(PROBLEMS[0], seed=1).best_value if aimed else None
    options = {"trials": trials, "round_trips": 500, "seed": 1, "first_trial": 7}
    job = plan(PROBLEMS[0], preset="paper", target=target, **options)
    (outcome,) = Lab().run([job])
    with mfbcim.open() as machine:
        whole = machine.run(job)
    assert [len(batch["trips"]) for batch in outcome.batches] == sizes
    assert outcome.trials("trips").tolist() == whole.trial_round_trips.tolist()


def test_local_workers_equal_one_process(expected):
    with executors.local_cores(2) as pool:
        assert small_sweep(Runner(pool)) == expected
        with pytest.raises(InputError, match=r"levels21-24-0: .*overshoot"):
            Lab(Runner(pool)).run([plan(PROBLEMS[0], preset="paper", settings={"gain": 1e6})])
        with pytest.raises(DeviceError, match="a worker failed"):
            Runner(pool).run([Task(os._exit, (1,))])


def test_local_workers_drop_their_tasks_when_time_is_up(tmp_path, monkeypatch):
    started = tmp_path / "started"
    endless = Task(exec, (f"import os, time; os.mkdir({str(started)!r}); time.sleep(3600)",))
    clock = SimpleNamespace(monotonic=lambda: 60 * started.exists())
    monkeypatch.setattr("mfbcim.studies.runner.time", clock)
    with executors.local_cores(1) as pool:
        worker = pool.submit(os.getpid).result()
        with pytest.raises(OutOfTime):
            Runner(pool, minutes=1).run([endless])
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_a_dask_cluster_that_loses_a_worker_equals_one_process(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"trials": 128, "best": [best.energy for best in Lab().best_known(PROBLEMS)]}
    expected, loopback = small_sweep(Runner(), **options), "127.0.0.1"
    with ExitStack() as stack:
        local = {"n_workers": 0, "host": loopback, "dashboard_address": f"{loopback}:0"}
        cluster = distributed.LocalCluster(scheduler_kwargs={"dashboard": False}, **local)
        address = stack.enter_context(cluster).scheduler_address
        client = stack.enter_context(distributed.Client(address))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", loopback]
        command += ["--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)]
        command += ["--no-dashboard", "--dashboard-address", f"{loopback}:0"]
        workers = {}
        for _ in range(2):
            worker = stack.enter_context(subprocess.Popen(command))
            stack.callback(worker.kill)
            workers[worker.pid] = worker
        client.wait_for_workers(2, timeout=300)
        pids, lost, submitted = client.run(os.getpid), [], itertools.count()

        def kill_the_busier():
            busier, tasks = max(client.processing().items(), key=lambda item: len(item[1]))
            workers.pop(pids[busier]).kill()
            lost.extend(tasks)
            distributed.Event("killed", client).set()

        def once_killed(function, task):
            distributed.Event("killed").wait(timeout=900)
            return function(task)

        def submit(*call):
            """The first task is held back, so that there is always work to lose."""
            first = next(submitted) == 0
            return executor.submit(once_killed, *call) if first else executor.submit(*call)

        executor, watch = stack.enter_context(executors.dask_cluster(address))
        journal = Watched(at=2, action=kill_the_busier)
        runner = Runner(SimpleNamespace(submit=submit), journal, watch=watch)
        assert small_sweep(runner, **options) == expected
        assert lost

        workers.popitem()[1].kill()
        monkeypatch.setattr(executors, "WORKERLESS_SECONDS", 0)
        with pytest.raises(DeviceError, match="no workers"):
            small_sweep(runner, seed=5, **options)


def test_a_journal_with_any_byte_of_a_result_damaged_says_so_or_gives_the_result():
    journal, energies = Journal(), np.arange(50)
    journal.put("key", {"energies": energies})
    (whole,) = journal._db.execute("SELECT arrays FROM tasks").fetchone()
    flipped = [whole[:at] + bytes([byte ^ 0xFF]) + whole[at + 1 :] for at, byte in enumerate(whole)]
    for damaged in (b"", whole[:-1], *flipped):
        journal._db.execute("UPDATE tasks SET arrays = ?", (damaged,))
        try:
            assert journal.get("key")["energies"].tolist() == energies.tolist()
        except InputError as error:
            assert "is damaged" in str(error)


def test_a_journal_refuses_files_that_are_not_its_own(tmp_path):
    text, other, newer = (tmp_path / name for name in ("text", "other", "newer"))
    text.write_text("notes\n" * 100)
    Journal(newer).close()
    for path, command in ((other, "CREATE TABLE t (x)"), (newer, "PRAGMA user_version = 2")):
        with closing(sqlite3.connect(path)) as db:
            db.execute(command)
    for path, message in ((text, "damaged"), (other, "not a study"), (newer, "format version 2")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=message):
            Journal(path)
        assert path.read_bytes() == before
