import functools
import io
import os
import pickle
import re
import signal
import sys
import threading
import time
from types import SimpleNamespace

import joblib
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

from netpanel import OptionError, _parallel
from netpanel._parallel import Workers, one_blas_thread
from netpanel.selection import search
from netpanel.selection.prepared import prepare_series
from netpanel.simulation import monte_carlo
from tests.helpers import model_of, quiet_fit, simulated, with_gaps

# Python warns of every fork in a process with threads, which is how this backend starts.
FORKS = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
BACKENDS = ["loky", "threading", pytest.param("multiprocessing", marks=FORKS)]


@pytest.fixture(scope="module")
def model():
    """Split into several tasks, as a larger panel would be."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_MOST_IN_A_TASK", 30)
        yield model_of(with_gaps(simulated(52, 68, error_ar=0.5), late=5))


@pytest.fixture(scope="module")
def serial(model):
    return functools.cache(lambda method: everything(model, method, 1))


def everything(model, method, n_jobs):
    results = quiet_fit(model, method, n_jobs=n_jobs)
    return [
        results.paths,
        results.links,
        results.tidy(),
        results.stability(2, seed=1, n_jobs=n_jobs),
        monte_carlo("circular", 8, 30, 3, methods=method, seed=1, n_jobs=n_jobs),
    ]


def assert_identical(left, right):
    for a, b in zip(left, right, strict=True):
        pd.testing.assert_frame_equal(a, b, check_exact=True)


@pytest.mark.parametrize(
    ("backend", "method"),
    [
        ("loky", "bolmt"),
        ("loky", "robust"),
        ("threading", "robust"),
        pytest.param("multiprocessing", "bolmt", marks=FORKS),
    ],
)
def test_the_workers_change_nothing(model, serial, backend, method):
    with joblib.parallel_config(backend=backend):
        assert_identical(everything(model, method, 2), serial(method))


def place(shared=None, item=None):
    return os.getpid(), threading.get_ident()


def scaled(shared, item):
    return shared["scale"] * item


def nested(shared, item):
    """Tasks that start tasks, as when each of a user's parallel fits has n_jobs."""
    depth, scale = shared
    if not depth:
        return scale * item
    return sum(Workers(2).map(nested, (depth - 1, scale), [item, 1], ""))


@pytest.mark.parametrize("backend", [*BACKENDS, "sequential"])
def test_every_backend_keeps_the_order_and_reports_progress(backend, capsys):
    with joblib.parallel_config(backend=backend):
        found = Workers(2, progress=True).map(scaled, {"scale": 3}, range(70), "")
    assert found == list(range(0, 210, 3))
    assert "70/70" in capsys.readouterr().err


@pytest.mark.parametrize("backend", BACKENDS)
def test_tasks_may_start_tasks(backend):
    with joblib.parallel_config(backend=backend):
        assert Workers(2).map(nested, (2, 10), [5, 7], "") == [80, 100]


@pytest.mark.parametrize(
    ("configured", "n_jobs", "here"),
    [(2, 1, True), (1, 2, False), (2, None, False), (1, None, True), (None, None, True)],
)
def test_only_none_leaves_the_number_of_workers_to_joblib(configured, n_jobs, here):
    with joblib.parallel_config(n_jobs=configured):
        assert (place() in Workers(n_jobs).map(place, None, [0, 1], "")) == here


def blas_threads(shared=None, item=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_blas_runs_on_one_thread_and_is_restored(n_jobs):
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert Workers(n_jobs).map(blas_threads, None, [0, 1], "") == [{1}, {1}]
        assert blas_threads() == before


def test_fits_that_overlap_in_time_keep_blas_on_one_thread_until_the_last_ends():
    with threadpool_limits(2, "blas"):
        before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == before


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_a_bad_worker_count_is_refused(model, n_jobs):
    with pytest.raises(OptionError, match="n_jobs"):
        model.select("bolmt", n_jobs=n_jobs)


@pytest.mark.parametrize(
    ("terminal", "progress", "long", "shown"),
    [
        (True, None, True, True),
        (True, None, False, False),
        (True, False, True, False),
        (False, None, True, False),
        (False, True, False, True),
    ],
)
def test_progress_shows_only_where_it_is_watched(fit, monkeypatch, terminal, progress, long, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_parallel, "QUIET_SECONDS", 0 if long else 1e6)
    fit.stability(2, progress=progress)
    assert ("Resampling" in stream.getvalue()) == shown


def test_a_notebook_shows_progress(model, monkeypatch, capsys):
    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(_parallel, "QUIET_SECONDS", 0)
    model.select("bolmt")
    assert "Selecting links" in capsys.readouterr().out


class Impatient(io.StringIO):
    """A terminal whose user presses Ctrl-C soon after the first task is done."""

    pressed = False

    def done(self):
        return int(re.findall(r"(\d+)/\d+ ", "0/0 " + self.getvalue())[-1])

    def flush(self):
        if self.done() and not self.pressed:
            self.pressed = True
            threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.filterwarnings("ignore:.*tasks:UserWarning")  # joblib counts those it cancelled
@pytest.mark.parametrize(
    ("backend", "n_jobs"),
    [("loky", 1), ("loky", 2), pytest.param("multiprocessing", 2, marks=FORKS)],
)
def test_an_interrupt_stops_a_long_run(monkeypatch, request, backend, n_jobs):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    monkeypatch.setattr(sys, "stderr", terminal := Impatient())
    with joblib.parallel_config(backend=backend), pytest.raises(KeyboardInterrupt):
        monte_carlo("circular", 5, 20, 5000, n_jobs=n_jobs, progress=True)
    assert 0 < terminal.done() < 5000


def test_progress_does_not_wait_for_a_lock_that_an_interrupt_left_held(capsys):
    job = threading.Thread(
        target=lambda: monte_carlo("circular", 5, 20, 2, progress=True), daemon=True
    )
    with tqdm.get_lock():
        job.start()
        job.join(60)
        assert not job.is_alive() and "2/2" in capsys.readouterr().err


def cluster_of(n_workers, **options):
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    return Client(n_workers=n_workers, threads_per_worker=1, **local, **options)


class Cargo:
    """Leaves a line in a file whenever a process unpickles it."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.path, "a") as file:
            print(os.getpid(), file=file)


def process_id(shared, item):
    time.sleep(0.05)
    return os.getpid()


def paths_or_death(shared, item):
    """The first task to run takes its worker with it, and so the panel that the worker holds."""
    model, marker = shared
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return model.select("bolmt", max_links=item).paths
    os._exit(1)


class TestDaskWithOneThread:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def client():
        with cluster_of(1, processes=False) as client, joblib.parallel_config(backend="dask"):
            yield client

    @pytest.mark.parametrize("n_jobs", [-1, 2, None])
    def test_the_results_are_the_same(self, fit, n_jobs):
        assert_identical([fit.model.select("bolmt", n_jobs=n_jobs).paths], [fit.paths])

    def test_the_cluster_may_have_shrunk_just_now(self, monkeypatch):
        monkeypatch.setattr(joblib, "effective_n_jobs", lambda n_jobs: 2)
        assert Workers(-1).map(scaled, {"scale": 3}, [1, 2], "") == [3, 6]


class TestDask:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def client():
        with cluster_of(2) as client, joblib.parallel_config(backend="dask"):
            yield client

    @pytest.mark.long
    def test_the_same_calls_give_the_same_results(self, model, serial):
        assert_identical(everything(model, "robust", -1), serial("robust"))

    def test_the_panel_reaches_each_worker_once(self, client, tmp_path):
        used = Workers(-1).map(process_id, Cargo(tmp_path / "log"), range(12), "")
        arrivals = [int(pid) for pid in (tmp_path / "log").read_text().split()]
        assert set(used) == set(client.run(os.getpid).values())
        assert sorted(pid for pid in arrivals if pid != os.getpid()) == sorted(set(used))

    def test_tasks_may_start_tasks(self):
        assert Workers(-1).map(nested, (1, 10), [5, 7], "") == [60, 80]

    def test_joblibs_unlisted_name_may_go(self, monkeypatch):
        monkeypatch.setattr(joblib, "parallel", SimpleNamespace())
        assert place() not in Workers(-1).map(place, None, [1, 2], "")
        # Dask would run this tuple as a task of its own, if it could see it.
        assert Workers(-1).map(scaled, {"scale": (abs, -1)}, [1], "") == [(abs, -1)]

    @pytest.mark.long
    def test_a_worker_lost_midway_changes_nothing(self, client, fit, tmp_path):
        before = set(client.run(os.getpid).values())
        remote = Workers(-1).map(paths_or_death, (fit.model, tmp_path / "died"), [1, 2, 3], "")
        assert_identical(remote, [fit.model.select("bolmt", max_links=k).paths for k in (1, 2, 3)])
        assert_identical([fit.model.select("bolmt", n_jobs=-1).paths], [fit.paths])
        assert set(client.run(os.getpid).values()) != before


def test_arrays_that_arrive_at_an_odd_address_are_aligned(data):
    panel, buffers = model_of(data)._panel, []
    sent = _parallel._Parcel((prepare_series(panel), panel))
    sent = pickle.dumps(sent, protocol=5, buffer_callback=buffers.append)
    odd = [memoryview(bytearray(1) + buffer.raw())[1:] for buffer in buffers]
    series, arrived = pickle.loads(sent, buffers=odd).content
    assert series.columns.flags.aligned and arrived.outcome.values.flags.aligned
    assert arrived.same_as(panel)
