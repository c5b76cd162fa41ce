"""Every way to a DF gives the same one, or the same refusal, however slow the sampling."""

import json
import re

import numpy as np
import pytest

from eprig.analysis import dominant_frequency
from eprig.device import open_recording
from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.measure.recorded import RecordedSignals
from eprig.device.measure.views import maps as map_view
from eprig.device.measure.views import rhythm as rhythm_view
from eprig.device.measure.views import sides as sides_view
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from eprig.tui.console.views.scope import selection as scope
from eprig.tui.console.views.sources.signals import SourceSignals
from eprig.tui.console.views.sources.stored import of_recording
from eprig.tui.console.views.state import CursorSpan
from eprig.tui.main import main
from eprig.tui.report.contents import open_contents
from eprig.tui.report.sections import frequency
from tests.analysis.made import beats
from tests.support import experiments

NEAR, FAR = range(2)


class Slow:
    """Three segments of sharp beats, whose own spectrum peaks at a harmonic."""

    def __init__(self, folder, rate_hz):
        at_s = np.concatenate([2 * n + np.arange(0.1, 1.9, 1 / (3 + n / 4)) for n in range(3)])
        signal = beats(at_s, 6, rate_hz, width_ms=10)
        signal += np.random.default_rng(0).normal(0, 0.01, signal.size)
        made = experiments.MadeExperiment(folder, roles={"near": "near", "far": "far"})
        for label in ("before", "after"):
            self.header = made.record(label, "record", np.column_stack([signal, signal]))
        self.folder, self.rate_hz, self.size = folder, rate_hz, signal.size
        self.recording = open_recording(self.header)
        self.source = of_recording(RecordedSignals(self.recording))

    def views(self):
        signals, span = SourceSignals(self.source), (0, self.size)
        return (
            rhythm_view.measure(signals, span, FAR, None),
            sides_view.measure(signals, span, (NEAR, FAR), False),
            map_view.measure(signals, span, [FAR], "DF", "bipolar", None, lambda: None),
            scope.measure(self.source, CursorSpan(0, self.size), [FAR])[FAR],
        )


@pytest.fixture
def slow(request, tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "RATE_HZ", request.param)
    return Slow(tmp_path / "slow", request.param)


@pytest.fixture
def eprig(capsys):
    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


def expected(slow):
    found = dominant_frequency(slow.recording.read([1])[:, 0], slow.rate_hz)
    assert found.values_hz == pytest.approx([3, 3.25, 3.5], abs=0.05)
    return found


@pytest.mark.parametrize("slow", [100, 120], indirect=True)
def test_the_commands_and_the_report_agree(slow, eprig):
    found = expected(slow)
    values_hz, mean_hz = pytest.approx(found.values_hz), pytest.approx(np.mean(found.values_hz))

    def first(*words):
        return eprig("analyze", *words, slow.header)["channels"][0]

    result = eprig("analyze", "df", slow.header)
    assert (result["source"], result["channels"][0]["df_hz"]) == ("envelope", values_hz)
    assert "the band was lowered" in result["warnings"][0]
    assert first("lorenz")["df_hz"] == first("map", "--show=df")["df_hz"] == found.median_hz
    assert [each["df_hz"] for each in first("rhythm")["segments"]] == values_hz
    sides = eprig("analyze", "sides", slow.header, "--channel=near", "--channel=far")
    assert [each["df_a_hz"] for each in sides["segments"]] == values_hz
    assert eprig("compare", slow.folder)["df"]["mean_before_hz"] == mean_hz
    values = eprig("study", slow.folder)["values"]
    assert [each["value"] for each in values if each["metric"] == "df_hz"] == [mean_hz] * 2
    *_, table = frequency.section(open_contents(slow.header, None))
    assert re.search(rf"{found.median_hz:.2f} Hz.*{found.variance_hz2:.3f} Hz²", str(table))


@pytest.mark.parametrize("slow", [100, 120], indirect=True)
def test_the_console_agrees(slow):
    found, (rhythm, sides, mapped, measured) = expected(slow), slow.views()
    assert rhythm.measures.df == found
    assert tuple(each.df_b_hz for each in sides.measures.spectral.segments) == found.values_hz
    assert mapped.values == {FAR: found.median_hz}
    assert f"DF {found.median_hz:.2f} Hz" in measured
    assert tuple(slow.source.rhythm(FAR).values()) == found.values_hz


@pytest.mark.parametrize("slow", [100, 120], indirect=True)
def test_the_controller_agrees(slow):
    found, ring = expected(slow), Ring(slow.size, [1000.0] * 4, 16)
    rig = parse_rig(SIMULATED_RIG.read_text(), "rig.toml")
    measure = Measurements(ring, slow.rate_hz, rig)
    live = LiveMetrics(
        measure, rig, samples_are_late=lambda: False, is_recording=lambda: False, warn=pytest.fail
    )
    counts = np.pad(np.round(slow.recording.read() * 1000), ((0, 0), (0, 2))).astype(np.int16)
    for segment, df_hz in zip(np.split(counts, 3), found.values_hz, strict=True):
        ring.append(segment)
        live.catch_up()
        assert live.latest()["df_hz"] == pytest.approx(df_hz)
    assert measure.df((0, slow.size))["df_hz"] == pytest.approx(found.median_hz)


@pytest.mark.parametrize("slow", [42], indirect=True)
def test_a_rate_too_low_for_an_envelope_is_refused_alike(slow, eprig):
    refusal = "a rate of 42 Hz is too low for an envelope"
    for words in (("analyze", "df", slow.header), ("compare", slow.folder), ("study", slow.folder)):
        assert refusal in eprig(*words, status=2)["error"]
    assert any(refusal in each for each in eprig("report", slow.header)["warnings"])
    rhythm, sides, mapped, measured = slow.views()
    for said in (rhythm.measures, sides.measures, mapped.reason, measured):
        assert refusal in said
