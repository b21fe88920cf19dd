import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxbcs._programs import make_room
from tests import compiling

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Most of a run is compiling, so its workers and the runs nested in it share what they compile."""
    if "TEST_PROGRAMS" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["TEST_PROGRAMS"] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ["TEST_PROGRAMS"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    make_room()


@pytest.fixture
def data():
    """The folder of real scans."""
    if not os.environ.get("JAXBCS_DATA"):
        pytest.skip("needs real scans: set JAXBCS_DATA (see docs/data.md)")
    with compiling.sooner():
        yield Path(os.environ["JAXBCS_DATA"])


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture
def quick_compile():
    with compiling.quickly():
        yield
