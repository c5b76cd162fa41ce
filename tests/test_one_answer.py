"""Signals that could be read in several ways, put through every path to a result."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from eprig.device import open_recording
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.files import ReadOptions
from eprig.device.measure.pacing import PACED
from eprig.device.measure.views import maps, rhythm, sides
from eprig.device.protocol.step import Paced
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.tui.console.views.sources.signals import SourceSignals
from eprig.tui.console.views.sources.stored import open_source
from eprig.tui.main import main
from eprig.tui.report import markup
from eprig.tui.report.contents import open_contents
from tests.support.experiments import RATE_HZ, MadeExperiment
from tests.tui.test_offline_commands import electrogram, unpaced
from tests.tui.test_report import Page

# No name tells a role here, and a decoy stands first.
ROLES = {"decoy": "near", "probe": "far", "line": "sync"}
BLOCK = 20  # samples that reach the ring at once


def pacing(stimuli_s, delays_ms, duration_s):
    """(samples, ROLES). The near channel responds after 40 ms, and the far one as given."""
    responses_s = stimuli_s + np.asarray(delays_ms) / 1000
    sync = np.zeros(round(duration_s * RATE_HZ))
    sync[np.round(stimuli_s * RATE_HZ).astype(int)[:, None] + [0, 1]] = 5
    near = electrogram(stimuli_s + 0.04, duration_s, 1)
    return np.column_stack([near, electrogram(responses_s, duration_s, 2), sync])


def trains(*each):
    """One train straight after another, each as (stimuli, rate in Hz, delay in ms)."""
    cycles_s = np.concatenate([[1 / rate_hz] * count for count, rate_hz, _ in each])
    delays_ms = np.concatenate([[delay_ms] * count for count, _, delay_ms in each])
    stimuli_s = 0.2 + np.cumsum(cycles_s) - cycles_s
    return pacing(stimuli_s, delays_ms, 0.6 + cycles_s.sum()), delays_ms.tolist()


def s1_s2():
    """Four drives of eight at 150 ms, each with an extrastimulus and then a pause."""
    drive_s = np.r_[np.arange(8) * 0.15, 1.16]
    stimuli_s = np.concatenate([0.1 + 2 * n + drive_s for n in range(4)])
    return pacing(stimuli_s, 60, 8)


def burst():
    """Three seconds at 25 Hz, which the heart does not follow."""
    signals = pacing(0.1 + np.arange(75) / 25, 0, 3.4)
    signals[:, :2] = unpaced(7.3, 8.1)[: len(signals), :2]
    return signals


class Paths:
    """Each way in which eprig gives a result of an experiment."""

    def __init__(self, folder, capsys, **made):
        self.made = MadeExperiment(folder / "heart", roles=ROLES, **made)
        self._folder, self._capsys = folder, capsys

    def command(self, *words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(self._capsys.readouterr().out)

    def compare(self):
        return self.command("compare", self.made.folder)

    def study(self, metric, group, *words):
        values = self.command("study", self.made.folder, "--metric", metric, *words)["values"]
        return [each for each in values if each["group"] == group]

    def export(self, table, record=None):
        out = self._folder / "results"
        self.command("export", self.made.folder, "--results", "--out", out, "--overwrite")
        rows = csv.DictReader((out / f"{table}.csv").read_text().splitlines())
        return [row for row in rows if record is None or row["recording"] == record.name]

    def report(self):
        path = Path(self.command("report", self.made.folder)["path"])
        text = Page(path.read_text("utf-8")).text
        assert not any("could not be finished" in each for each in text.values())
        return text

    def console(self, path):
        """What the review's views draw from, and the same as they measure it."""
        source = open_source(path, ReadOptions())
        return source, SourceSignals(source)

    def controller(self, record, heading=""):
        """The live metrics after a record has been played into the ring, and what steps ask."""
        counts = np.round(open_recording(record).read() * 1000).astype(np.int16)
        counts = np.insert(counts, 2, 0, axis=1)  # the rig's ECG
        ring = Ring(len(counts), [1000.0] * 4, 16)
        rig = parse_rig(heading + SIMULATED_RIG.read_text(), "rig.toml")
        steps = Measurements(ring, RATE_HZ, rig)
        live = LiveMetrics(
            steps, rig, samples_are_late=lambda: False, is_recording=lambda: False, warn=pytest.fail
        )
        for first in range(0, len(counts), BLOCK):
            ring.append(counts[first : first + BLOCK])
            live.catch_up()
        self.latest = live.latest()
        return live.history(0), steps, (0, len(counts))


@pytest.fixture
def paths(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(markup, "render", lambda *_, **__: b"<svg/>")  # most of a report's cost
    return Paths(tmp_path, capsys)


@pytest.mark.parametrize(
    "paced", [[(20, 2, 220), (30, 5, 150)], [(30, 5, 150), (20, 2, 220)]], ids=["faster", "slower"]
)
def test_every_beat_is_found_across_a_change_of_rate_on_the_far_channel(paths, paced):
    signals, made_ms = trains(*paced)
    record = paths.made.record("before", "record", signals)
    paths.made.burn()
    paths.made.record("after", "pace", trains((10, 2, 330))[0])
    every_beat = pytest.approx(made_ms, abs=1)

    analysed = paths.command("analyze", "ted", record)
    assert (analysed["channels"][0]["name"], analysed["stimulus"]) == ("probe", "line")
    assert [beat["delay_ms"] for beat in analysed["beats"]] == every_beat
    (warning,) = analysed["warnings"]
    assert (analysed["captured_fraction"], "median mixes" in warning) == (1, True)
    assert [float(row["delay_ms"]) for row in paths.export("ted", record)] == every_beat
    history, steps, span = paths.controller(record)
    assert [beat["delay_ms"] for beat in history["beats"]] == every_beat
    assert steps.ted(Paced(span, steps.stimuli.between(*span), False)).delays_ms == every_beat
    for path in (record, paths.made.folder):
        source, viewed = paths.console(path)
        assert [beat.delay_ms for beat in source.beats(*span, source.ted_channel(0))] == every_beat
        assert sides.measure(viewed, span, (0, 1), False).measures[1].delays_ms == every_beat

    by_rate = [(rate_hz, count, pytest.approx(ms, abs=1)) for count, rate_hz, ms in paced]
    assert [
        (r["pacing_rate_hz"], r["delays"], r["median_ms"]) for r in analysed["rates"]
    ] == by_rate
    studied = paths.study("ted_ms", "before")
    assert [(each["pacing_rate_hz"], each["count"], each["value"]) for each in studied] == by_rate
    report = paths.report()
    row = rf"{record.name}\|[^|]*\|(\d) Hz\|([\d.]+) ms\|[^|]*\|(\d+) of \3"
    listed = re.findall(row, report["ted-over-time"])
    assert [(int(hz), int(count), float(ms)) for hz, ms, count in listed] == by_rate
    compared = paths.compare()["ted"]
    assert (compared["n_before"], compared["ratio"]) == (20, pytest.approx(1.5, abs=0.01))
    assert f"{compared['ratio']:.2f} ×" in report["before-and-after"]


@pytest.mark.parametrize("signals", [trains((48, 6, 60))[0], s1_s2()], ids=["steady", "s1-s2"])
def test_pacing_is_never_taken_for_the_hearts_own_rhythm(paths, signals):
    record = paths.made.record("before", "record", signals)
    paths.made.burn()
    paths.made.record("after", "record", unpaced(6, 7, 6))

    analysed = paths.command("analyze", "df", record, "--channel", "probe")
    assert analysed["channels"][0]["variance_hz2"] < 0.01
    assert analysed["channels"][0]["paced"] == [True] * 4
    assert "being paced" in analysed["warnings"][0]
    assert "being paced" in paths.command("analyze", "lorenz", record)["warnings"][-1]
    for channel in paths.command("analyze", "rhythm", record)["channels"][:2]:
        assert (channel["fibrillating_fraction"], channel["reason"]) == (None, PACED)
    assert {row["paced"] for row in paths.export("df", record)} == {"True"}
    history, steps, span = paths.controller(record)
    assert [each["reasons"]["far"] for each in history["segments"]] == [PACED] * 4
    assert steps.df(span) == {"df_hz": None, "df_variance_hz2": None, "reason": PACED}
    assert steps.fibrillation(span, "", None)["fibrillating"] is None
    source, viewed = paths.console(record)
    assert list(source.rhythm(1).values()) == [None] * 4
    assert rhythm.measure(viewed, span, 1, None).measures == PACED
    assert maps.measure(viewed, span, [0, 1], "DF", "bipolar", None, lambda: None).reason == PACED

    assert paths.compare()["df"]["reason"] == "there is no unpaced recording before"
    (studied,) = paths.study("df_variance_hz2", "before")
    assert studied["reason"] == "there is no unpaced recording in before"
    report = paths.report()
    assert "no unpaced recording before" in report["before-and-after"]
    assert record.name not in report["dominant-frequency"] + report["lorenz-plots"]


def test_the_rhythm_after_a_burst_is_measured_without_the_burst(paths):
    record = paths.made.record("before", "record", np.vstack([burst(), unpaced(6, 8, 7, 8)]))
    paths.made.burn()
    paths.made.record("after", "record", unpaced(6, 7, 6))

    warning = paths.command("analyze", "df", record)["warnings"][0]
    start_s = re.search(r"unpaced from ([\d.]+) to", warning)[1]
    analysed = paths.command("analyze", "df", record, "--channel", "probe", "--start-s", start_s)
    assert (float(start_s), analysed["warnings"]) == (pytest.approx(3.36), [])
    assert analysed["channels"][0]["df_hz"] == pytest.approx([6, 8, 7, 8], abs=0.1)
    variance = pytest.approx(analysed["channels"][0]["variance_hz2"])
    compared = paths.command("compare", paths.made.folder, "--channel", "probe")
    assert compared["df"]["variance_before_hz2"] == variance
    assert paths.study("df_variance_hz2", "before", "--channel", "probe")[0]["value"] == variance
    _, steps, span = paths.controller(record)
    assert steps.df(span)["df_variance_hz2"] == variance
    shown = rhythm.measure(paths.console(record)[1], span, 1, None)
    assert shown.measures.df.variance_hz2 == variance
    assert steps.fibrillation(span, "", None)["df_hz"] == pytest.approx(7.5, abs=0.1)
    assert f"{variance.expected:.3f} Hz²" in paths.report()["dominant-frequency"]


def test_a_stimulus_that_two_recordings_hold_counts_once(paths):
    signals, _ = trains((24, 4, 80))
    paths.made.record("before", "record", signals)
    for step, start, stop in (
        ("pace", 100, 3100),
        ("pace", 3100, len(signals)),
        ("record", 0, 900),
    ):
        paths.made.sample = start
        paths.made.record("before", step, signals[start:stop])
    paths.made.sample = len(signals)
    paths.made.burn()
    paths.made.record("after", "pace", trains((10, 4, 160))[0])

    rows = [row for row in paths.export("ted") if row["label"] == "before"]
    assert [float(row["experiment_s"]) for row in rows] == pytest.approx(0.2 + np.arange(24) / 4)
    assert len([row for row in paths.export("df") if row["label"] == "before"]) == 2 * 3
    assert paths.compare()["ted"]["n_before"] == 24
    assert paths.study("ted_ms", "before")[0]["count"] == 24
    assert re.findall(r"(\d+) of \d+", paths.report()["ted-over-time"]) == ["24", "10"]


@pytest.mark.parametrize("sinus_label", ["sinus-pre", "before"])
def test_sinus_rhythm_and_a_burst_never_stand_for_fibrillation_before(paths, sinus_label):
    made = paths.made
    steady = made.record("before", "pace", trains((12, 4, 60))[0])
    fibrillation = made.record("before", "record", unpaced(7, 8.2, 7, 8.2, 7, 8.2))
    made.record(sinus_label, "record", unpaced(2.5, 2.5, 2.5, 2.5))
    made.record("before", "pace", burst())
    made.burn()
    paced_after = made.record("complete", "pace", trains((12, 4, 150))[0])
    after = made.record("complete", "record", unpaced(7, 8, 7, 8, 7, 8))
    made.record("sinus-post" if sinus_label == "sinus-pre" else "complete", "record", unpaced(2, 2))

    compared = paths.compare()
    ratio = compared["df"]["variance_ratio"]
    assert ratio == pytest.approx(1.2**2, rel=0.1)
    assert compared["df"]["used"]["after"]["recordings"] == [after.name]
    assert any("different rhythms" in each for each in compared["warnings"])
    before, complete = (paths.study("df_variance_hz2", each)[0] for each in ("before", "complete"))
    assert before["value"] / complete["value"] == pytest.approx(ratio)
    assert f"{ratio:.3g} ×" in paths.report()["before-and-after"]
    assert [each.title for each in open_contents(made.folder).featured] == [
        *(f"Before: {each.name}" for each in (steady, fibrillation)),
        *(f"After: {each.name}" for each in (paced_after, after)),
    ]


def test_a_burst_is_not_called_before_even_if_there_was_no_other_pacing(paths):
    paths.made.record("before", "pace", burst())
    paths.made.record("before", "record", unpaced(7, 8))
    paths.made.burn()
    featured = open_contents(paths.made.folder).featured
    assert [(each.paced, each.when) for each in featured] == [(True, ""), (False, "before")]


def test_the_review_knows_of_pacing_that_only_the_log_shows(tmp_path):
    made = MadeExperiment(tmp_path, roles={"decoy": "near", "probe": "far"})
    made.sample = 1000
    made.log("train_started", duration_s=4)
    record = made.record("before", "record", trains((48, 6, 60))[0][:, :2])
    for path in (record, made.folder):
        source = open_source(path, ReadOptions())
        assert [hz is None for hz in source.rhythm(1).values()] == [True, True, False, False]
        span = source.oldest, source.oldest + 4 * RATE_HZ
        assert sides.measure(SourceSignals(source), span, (0, 1), False).measures == PACED
