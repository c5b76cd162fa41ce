"""From samples to characters, read back through Unicode's own names for braille dots."""

import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.tui.console.live import LiveSource
from eprig.tui.console.views.raster import Ink, draw
from eprig.tui.console.views.scale import Scale, fit
from eprig.tui.console.views.source import Buckets, Channel
from eprig.tui.console.views.window import View, advance
from tests.support.waiting import wait_until

DOTS = {"1": (0, 0), "2": (0, 1), "3": (0, 2), "7": (0, 3)}
DOTS |= {"4": (1, 0), "5": (1, 1), "6": (1, 2), "8": (1, 3)}


class ArraySource:
    rate_hz = 1000.0
    channels = (Channel("a", "mV", 100.0),)

    def __init__(self, values, stimuli=()):
        self.values, self.stimuli, self.now = np.float32(values), stimuli, len(values)

    def position(self):
        return self.now

    def read(self, start, count, bucket, channels):
        runs = self.values[start : start + count * bucket].reshape(count, 1, bucket)
        marked = np.isin(np.arange(count), [(at - start) // bucket for at in self.stimuli])
        return Buckets(np.stack([runs.min(2), runs.max(2)], 2), marked)


def window_of(source, previous=None):
    return advance(View(source, (0,), dots=100, bucket=10), previous)


def picture_of(source):
    return draw(window_of(source), {0: Scale(0.0, 16.0)}, lane_rows=4)


def lit(picture):
    return {
        (2 * column + DOTS[dot][0], 4 * row + DOTS[dot][1])
        for (row, column), code in np.ndenumerate(picture.characters[1:])
        for dot in unicodedata.name(chr(code)).partition("DOTS-")[2]
    }


@given(st.integers(0, 899), st.integers(1, 7))
def test_a_one_sample_spike_shows_at_its_time_and_height(at, height_mv):
    values = np.full(900, 0.5)
    values[at] += height_mv
    baseline = {(x, 7) for x in range(90)}
    spike = {(at // 10, 7 - step) for step in range(height_mv + 1)}
    assert lit(picture_of(ArraySource(values))) == baseline | spike


def test_a_gap_is_hatched_and_never_bridged():
    values = np.r_[np.full(200, 4.5), np.full(200, np.nan), np.full(200, -3.5)]
    picture = picture_of(ArraySource(values))
    assert lit(picture) == {(x, 3) for x in range(20)} | {(x, 11) for x in range(40, 60)}
    assert (picture.characters[1:, 10:20] == ord("░")).all()


def test_stimuli_and_saturation_are_marked_in_their_columns():
    values = np.zeros(900)
    values[505] = -100
    picture = picture_of(ArraySource(values, stimuli=[130]))
    assert np.flatnonzero(picture.characters[0] == ord("▼")).tolist() == [6]
    assert np.flatnonzero(picture.inks[1] == Ink.FAULT).tolist() == [25]


def test_a_frame_changes_only_the_columns_at_the_pen():
    source = ArraySource(np.random.default_rng(0).normal(size=1500))
    after = picture_of(source)
    source.now = 1400
    changed = np.flatnonzero(after.differs_from(picture_of(source)).any(0))
    assert set(range(20, 28)) <= set(changed) <= set(range(20, 29))


@given(st.lists(st.integers(0, 3000), max_size=8))
def test_reading_only_what_is_new_equals_reading_everything(positions):
    source, window = ArraySource(np.arange(3000), stimuli=range(0, 3000, 170)), None
    for source.now in positions:
        window, whole = window_of(source, window), window_of(source)
        assert np.array_equal(window.buckets.extremes, whole.buckets.extremes)
        assert np.array_equal(window.buckets.stimulated, whole.buckets.stimulated)
        draw(window, fit(window, {}, tighten=False), lane_rows=2)


@pytest.mark.parametrize(("old", "tighten", "new"), [(1, False, 3), (20, False, 20), (20, True, 3)])
def test_the_scale_fits_the_signal_and_ignores_the_artefact(old, tighten, new):
    values = np.sin(np.arange(900) / 10)
    values[300:305] = 80
    window = window_of(ArraySource(values, stimuli=[300]))
    assert fit(window, {0: Scale(0.0, old)}, tighten)[0].span == new


def test_the_live_source_agrees_with_raw_samples_across_requests(rig, monkeypatch):
    monkeypatch.setattr("eprig.tui.console.live.VALUES_PER_REQUEST", 1000)
    source = LiveSource(rig.link)
    rig.perform(do="pace", rate_hz=4, current_ma=3, duration_s=1)
    count = wait_until(source.position) // 50
    raw = source.read(0, count * 50, 1, [1, 3]).extremes[..., 0].reshape(count, 50, 2)
    buckets = source.read(0, count, 50, [1, 3])
    np.testing.assert_array_equal(buckets.extremes, np.stack([raw.min(1), raw.max(1)], 2))
    assert buckets.stimulated.sum() == 4
