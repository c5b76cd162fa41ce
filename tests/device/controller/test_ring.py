import numpy as np
import pytest

from eprig.device.controller.acquisition.ring import Ring


@pytest.mark.parametrize("written", [0, 5, 10_000, 25_000])
def test_claiming_memory_changes_no_sample_and_unwritten_ones_are_missing(written):
    ring = Ring(20_000, [1.0, 2.0], 16)
    counts = np.random.default_rng(0).integers(-999, 999, (written, 2), np.int16)
    for block in np.array_split(counts, 7):
        ring.append(block)
    assert (ring.counts(written, written + 50) == ring.missing).all()
    ring.claim_memory()
    held = ring.columns(ring.oldest, written, [1, 0])
    np.testing.assert_array_equal(held, counts[ring.oldest :, ::-1] / [2, 1])
