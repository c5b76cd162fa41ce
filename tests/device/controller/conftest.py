import gc
from contextlib import ExitStack

import pytest

from eprig.device.controller.pc import monitor as pc
from eprig.device.store import durable
from tests.device.controller.inside import Disk, InsideRig


@pytest.fixture
def start_inside(tmp_path, monkeypatch):
    monkeypatch.setattr(pc, "POLL_S", 0.05)
    with ExitStack() as rigs:
        rigs.callback(gc.unfreeze)
        yield lambda extra="": rigs.enter_context(InsideRig(tmp_path, extra))


@pytest.fixture
def inside(start_inside):
    return start_inside()


@pytest.fixture
def disk(inside, monkeypatch):
    disk = Disk()
    monkeypatch.setattr(durable, "os", disk)
    yield disk
    disk.full = False
    disk.moving.set()
