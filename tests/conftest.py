import itertools
import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, and starve the rigs
# A shell starts a background job with Ctrl-C ignored, and children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which are not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("EPRIG_TEST_DATA", default))
    if not folder.is_dir():
        reason = f"no recordings at {folder}; set EPRIG_TEST_DATA"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def start_rig(tmp_path):
    """Starts simulated rigs, and ends their processes with the test."""
    from tests.support.rig import RunningRig

    with ExitStack() as rigs:
        folders = (tmp_path / f"rig-{number}" for number in itertools.count(1))
        yield lambda **options: rigs.enter_context(RunningRig(next(folders), **options))


@pytest.fixture
def rig(start_rig):
    return start_rig()
