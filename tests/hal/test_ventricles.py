import numpy as np
import pytest

from eprig.hal.sim.heart import Preparation
from eprig.hal.sim.heart.electrodes import Electrodes, Lead
from eprig.hal.sim.heart.sheet import CELLS
from eprig.hal.sim.heart.ventricles import REFERENCE

LEADS = [REFERENCE, *(Lead.unipolar("e", (0, y, 0)) for y in (-17.5, 0, 17.5))]


def record(span_ms=20, **options):
    heart, blocks = Preparation(1, "none", LEADS, **options), []
    for _ in range(2000 // span_ms):
        heart.advance(np.zeros(20 * span_ms), 0)
        blocks.append(heart.sample(np.arange(span_ms) / 1000))
    return np.concatenate(blocks)


def test_ventricles_beat_slowly_dominate_their_lead_and_fade_with_distance():
    without, with_them = record(), record(ventricles=True)
    far_field = with_them - without
    assert np.ptp(far_field[:, 0]) > 20 * np.ptp(without[:, 0])
    nearest, middle, furthest = np.ptp(far_field[:, 1:], axis=0)
    assert 4 > nearest > 1.5 * middle > 2.25 * furthest > 0.5
    beats_ms = np.flatnonzero(np.diff((far_field[:, 0] > 8).astype(int)) == 1)
    assert len(beats_ms) >= 2
    assert all(700 < cycle_ms < 950 for cycle_ms in np.diff(beats_ms))
    assert record(125, ventricles=True) == pytest.approx(with_them, abs=1e-4)


def test_a_lead_senses_the_same_among_many_as_among_few():
    rng = np.random.default_rng(0)
    currents = rng.normal(size=(5, CELLS)).astype(np.float32)
    few, many = np.empty((5, 4), np.float32), np.empty((5, 40), np.float32)
    Electrodes(rng, LEADS).sense(currents, few)
    Electrodes(rng, LEADS * 10).sense(currents, many)
    assert many == pytest.approx(np.tile(few, 10), abs=1e-3)
