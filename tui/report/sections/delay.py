"""Each paced beat's delay on the experiment's clock, with the burns marked."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from eprig.device.measure import pooling
from eprig.device.measure.burns import Burn
from eprig.device.measure.catalogue import TED, TedOptions
from eprig.device.measure.metrics import ted
from eprig.device.measure.metrics.ted import TedBeat, TedChannel
from eprig.device.measure.pacing import usual_rate_hz
from eprig.device.measure.recorded import RecordedSignals
from eprig.device.measure.result import commonest, median_of, present
from eprig.device.measure.selection import Choice
from eprig.device.measure.single_beats import SingleBeat, single_beats
from eprig.device.measure.unablated import Unablated
from eprig.tui.plots import paced_beats
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.featured import spread
from eprig.tui.report.markup import Html, note, table
from eprig.tui.text.tables import ABSENT, counted, figure

MOST_RECORDINGS = 30
_MOST_BURNS_NUMBERED = 12
_MOST_DRAWN_BEAT_BY_BEAT = 4  # recordings
_MOST_RATES_NAMED = 4
_MOST_RATES_LISTED = 12  # of one recording

# By recording and by pacing rate, which is None for beats in no steady run.
Beats = dict[tuple[RecordedSignals, float | None], list[TedBeat]]


def section(contents: Contents) -> Iterator[Html]:
    contents.require_featured()
    wired = [each for each in contents.recordings if each.having("far") and each.having("sync")]
    if not wired:
        raise Absent("TED needs a far and a sync channel, and these recordings lack one.")
    # Pacing can also run beside a plain recording or a burn, which only the sync channel shows.
    steady = [each for each in wired if each.step in ("pace", "record", "ablate")]
    selections = dict(pooling.selections(steady, TED, Choice()))
    kinds = [[s for s in selections if (s.step == "pace") == paced] for paced in (True, False)]
    searched = [signals for kind in kinds for signals in spread(kind, MOST_RECORDINGS)]
    found: Beats = {}
    measured: dict[RecordedSignals, TedChannel] = {}
    rates_hz: list[float] = []
    unablated = Unablated(contents.experiment, Choice())
    for signals in sorted(searched, key=lambda each: each.first_sample):
        selection = unablated.inform(selections[signals])
        result = ted.measure(selection, TedOptions())
        channel = result.channels[0]
        if channel.rates or channel.delays_ms:
            measured[signals] = channel
            contents.warnings += [f"TED in {signals.name}: {doubt}." for doubt in result.doubts]
        for beat in channel.beats if channel.rates or channel.delays_ms else ():
            rate_hz = beat.pacing_rate_hz and usual_rate_hz(beat.pacing_rate_hz, rates_hz)
            found.setdefault((signals, rate_hz), []).append(beat)
    if not found:
        raise Absent("No recording of steady pacing was found.")
    burns = contents.burns
    yield contents.picture(
        partial(_draw, found, burns),
        f"The delay of each paced beat at the far electrode. {'Shaded: RF on. ' * bool(burns)}"
        "Conduction depends on the pacing rate, so compare like with like.",
    )
    columns = ["Recording", ">Start", ">Pacing", ">Median", ">Quartiles", ">Beats with a delay", ""]
    yield table(columns, _rows(found, measured))
    rows = [
        (each.name, single_beats(selections[each], measured[each], paced_beats.COLUMNS))
        for each in spread(list(measured), _MOST_DRAWN_BEAT_BY_BEAT)
    ]
    yield contents.picture(
        partial(_draw_beats, rows),
        "Single beats at the far electrode: a typical one, any failure, and the extremes. "
        "The dot is the point that was timed.",
    )
    if hidden := len(selections) - len(searched):
        yield note(
            f"Left out for time, evenly over the experiment: {counted(hidden, 'recording')}."
        )


def _rows(found: Beats, measured: dict[RecordedSignals, TedChannel]) -> Iterator[list[str]]:
    """One for each recording and rate. Past so many rates, as in a ramp, the rest share one."""
    listed: Beats = {}
    rates: Counter[RecordedSignals] = Counter()
    for (signals, rate_hz), beats in found.items():
        rates[signals] += 1
        shown_hz = rate_hz if rates[signals] <= _MOST_RATES_LISTED else None
        listed.setdefault((signals, shown_hz), []).extend(beats)
    for (signals, rate_hz), beats in listed.items():
        delays_ms = list(present(beat.delay_ms for beat in beats))
        quartiles = np.percentile(delays_ms, [25, 75]) if delays_ms else None
        # The pattern is that of the recording's longest train.
        pattern = measured[signals].pattern if 2 * len(beats) > len(measured[signals].beats) else ""
        yield [
            signals.name,
            figure(signals.start_s + beats[0].stimulus_s, ".1f", "s"),
            figure(rate_hz, ".3g", "Hz") if rate_hz else "other",
            figure(median_of(delays_ms), ".1f", "ms"),
            ABSENT if quartiles is None else f"{quartiles[0]:.1f}–{quartiles[1]:.1f} ms",
            f"{len(delays_ms)} of {len(beats)}",
            (pattern if delays_ms else commonest(beat.reason for beat in beats)) or "",
        ]


def _draw_beats(rows: list[tuple[str, list[SingleBeat]]], canvas: Figure) -> None:
    canvas.set_size_inches(9, 0.6 + paced_beats.ROW_INCHES * len(rows))
    paced_beats.draw_beats(canvas, rows)


def _draw(found: Beats, burns: list[Burn], canvas: Figure) -> None:
    canvas.set_size_inches(9, 3.1)
    axes = canvas.subplots()
    rates_hz = Counter(rate_hz for _, rate_hz in found if rate_hz)
    common = [rate_hz for rate_hz, _ in rates_hz.most_common(_MOST_RATES_NAMED)]
    points: dict[str, list[tuple[float, float]]] = {}
    missed_s = []
    for (signals, rate_hz), beats in found.items():
        name = f"paced at {rate_hz:.3g} Hz" if rate_hz in common else "other rates"
        for beat in beats:
            time_s = signals.start_s + beat.stimulus_s
            if beat.delay_ms is None:
                missed_s.append(time_s)
            else:
                points.setdefault(name, []).append((time_s, beat.delay_ms))
    for (name, pairs), colour in zip(points.items(), (COLOURS[0], *COLOURS[2:]), strict=False):
        axes.plot(*np.transpose(pairs), "o", markersize=2.5, color=colour, label=name)
    along = axes.get_xaxis_transform()
    if missed_s:
        heights = [0.03] * len(missed_s)
        axes.plot(
            missed_s, heights, "|", color=COLOURS[-1], transform=along, label="no response measured"
        )
    for burn in burns:
        axes.axvspan(
            burn.start_s,
            burn.end_s,
            facecolor=(COLOURS[1], 0.16),
            edgecolor=(COLOURS[1], 0.7),
            linewidth=0.7,
        )
        if len(burns) <= _MOST_BURNS_NUMBERED:
            name = f"burn {burn.number}" if len(burns) <= 3 else str(burn.number)
            middle_s = (burn.start_s + burn.end_s) / 2
            axes.text(middle_s, 0.97, name, transform=along, ha="center", va="top")
    highest_ms = max((delay for pairs in points.values() for _, delay in pairs), default=100.0)
    axes.set(xlabel="Time (s)", ylabel="TED (ms)", ylim=(0, 1.2 * highest_ms))
    canvas.legend(loc="outside upper right", ncols=6)
