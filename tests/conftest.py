import gc
import os
import re
import shutil
import subprocess

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import netpanel
from tests.helpers import model_of, quiet_fit, simulated

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    # The collector would walk the imported libraries again and again, and the threads of parallel
    # test runs would fight for the cores.
    gc.freeze()
    gc.set_threshold(20_000)
    threadpool_limits(1)


@pytest.fixture(scope="session")
def oecd():
    data = netpanel.datasets.load_oecd_growth()
    return netpanel.DualNetworkPanel.from_formula(
        "gdp ~ capital + employment", data, entity="country", time="year"
    )


@pytest.fixture(scope="session")
def oecd_fit(oecd):
    return quiet_fit(oecd)


@pytest.fixture
def data():
    return simulated()


@pytest.fixture(scope="session")
def fit():
    return quiet_fit(model_of(simulated()))


@pytest.fixture
def compiled(tmp_path):
    """Compile a document, refuse anything that sticks out, and return its number of pages."""
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")

    def run(source):
        (tmp_path / "t.tex").write_text(source, encoding="utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log
        assert not re.search("Overfull|Float too large|Missing character", log), log
        return int(re.search(r"\((\d+) page", log)[1])

    return run
