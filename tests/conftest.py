import itertools
import os
import signal
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin, and starve the rigs
# A background job ignores Ctrl-C and `nohup` a hang-up, and children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        # Linux may share the processor among sessions, so only one with its own can get priority.
        with suppress(OSError):
            os.setsid()


def pytest_collection_modifyitems(items):
    """The demo waits on a rig for two minutes. Begun last, it would leave other workers idle."""
    items.sort(key=lambda item: item.path.name != "test_demo.py")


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


@pytest.fixture(autouse=True)
def virtual_pc(request):
    """The PC on which a test marked `virtual_time` runs, with its fixtures. Otherwise None."""
    mark = request.node.get_closest_marker("virtual_time")
    if not mark or request.node.get_closest_marker("real_time"):
        yield None
        return
    from tests.support.virtual import VirtualPc

    with VirtualPc(**mark.kwargs) as pc:
        yield pc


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
