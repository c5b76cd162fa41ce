import gc

import pytest


@pytest.fixture(autouse=True)
def _collect_seldom():
    """Textual makes so many objects that walking the suite's heap took a third of the time."""
    usual = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(200_000)
    yield
    gc.collect()
    gc.set_threshold(*usual)
    gc.unfreeze()
