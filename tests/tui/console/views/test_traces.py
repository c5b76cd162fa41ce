"""From samples to characters, read back through Unicode's own names for braille dots."""

import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink, decode
from eprig.tui.console.views.drawing.chart import Series, chart
from eprig.tui.console.views.scope.raster import draw
from eprig.tui.console.views.scope.scale import LaneScale, fit
from eprig.tui.console.views.scope.window import Frame, advance
from eprig.tui.console.views.sources.source import Buckets, SourceChannel

DOTS = {"1": (0, 0), "2": (0, 1), "3": (0, 2), "7": (0, 3)}
DOTS |= {"4": (1, 0), "5": (1, 1), "6": (1, 2), "8": (1, 3)}


class ArraySource:
    rate_hz = 1000.0
    channels = (SourceChannel.of_converter("a", "mV", 100.0, "far"),)

    def __init__(self, values, stimuli=()):
        self.values, self.stimuli, self.now = np.float32(values), stimuli, len(values)

    def read(self, start, count, bucket, channels):
        runs = self.values[start : start + count * bucket].reshape(count, 1, bucket)
        marked = np.isin(np.arange(count), [(at - start) // bucket for at in self.stimuli])
        return Buckets(np.stack([runs.min(2), runs.max(2)], 2), marked, np.full(count, 2))


def window_of(source, previous=None):
    return advance(Frame(source, (0,), dots=100, bucket=10), source.now // 10, previous)


def picture_of(source, activations=()):
    return draw(window_of(source), {0: LaneScale(0.5, 16.0)}, [4], {0: activations}, sweeping=True)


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
    picture = picture_of(ArraySource(values, stimuli=[130]), activations=[210])
    assert np.flatnonzero(picture.characters[0] == ord("▼")).tolist() == [6]
    assert np.flatnonzero(picture.inks[1] == Ink.FAULT).tolist() == [25]
    assert np.argwhere(picture.characters == ord("!")).tolist() == [[4, 25]]
    assert np.flatnonzero(picture.characters[0] == ord("◆")).tolist() == [10]


def test_a_frame_changes_only_the_columns_at_the_pen():
    source = ArraySource(np.random.default_rng(0).normal(size=1500))
    after = picture_of(source)
    source.now = 1400
    changed = np.flatnonzero((after.characters != picture_of(source).characters).any(0))
    assert set(range(20, 28)) <= set(changed) <= set(range(20, 29))


@given(st.lists(st.integers(0, 3000), max_size=8))
def test_reading_only_what_is_new_equals_reading_everything(positions):
    source, window = ArraySource(np.arange(3000), stimuli=range(0, 3000, 170)), None
    for source.now in positions:
        window, whole = window_of(source, window), window_of(source)
        assert np.array_equal(window.buckets.extremes, whole.buckets.extremes)
        assert np.array_equal(window.buckets.stimulated, whole.buckets.stimulated)
        draw(window, fit(window, {}, tighten=False), [2], {}, sweeping=True)


@pytest.mark.parametrize(("old", "tighten", "new"), [(1, False, 3), (20, False, 20), (20, True, 3)])
def test_the_scale_fits_the_signal_and_ignores_the_artefact(old, tighten, new):
    values = np.sin(np.arange(900) / 10)
    values[300:305] = 80
    window = window_of(ArraySource(values, stimuli=[300]))
    assert fit(window, {0: LaneScale(0.0, old)}, tighten)[0].span == new


def test_a_chart_places_its_points_and_breaks_its_line_at_a_gap():
    canvas = Canvas(15, 4)
    line = Series([0, 4, 6, 10, 19, 25], [0, 0, np.nan, 11, 11, 5], joined=True)
    chart(canvas, Box(0, 1, 15, 4), [line], (0, 19), (0, 11))
    assert lit(canvas) == {(10 + x, 11) for x in range(5)} | {(10 + x, 0) for x in range(10, 20)}


@given(st.text(max_size=30), st.integers(0, 25), st.booleans())
def test_any_text_keeps_to_its_cells_and_holds_no_control_code(text, x, plain):
    canvas = Canvas(24, 1)
    canvas.write(x, 0, text)
    if plain:
        canvas.make_ascii()
    assert canvas.text().isprintable()
    assert canvas.text().isascii() or not plain
    tiles = [decode(canvas.characters[0, :16]), decode(canvas.characters[0, 16:])]
    assert [sum(map(cell_len, tile)) for tile in tiles] == [16, 8]
