"""After block, every path to a TED must tell the far field from the local response."""

# ruff: noqa: F811 (the imported fixture)
from types import SimpleNamespace

import numpy as np
import pytest

from eprig.device.controller.acquisition.ring import Ring
from eprig.device.controller.live.measurements import Measurements
from eprig.device.controller.live.metrics import LiveMetrics
from eprig.device.measure.catalogue import TedOptions
from eprig.device.measure.metrics import ted
from eprig.device.measure.recorded import open_signals
from eprig.device.measure.selection import Choice, select
from eprig.device.measure.single_beats import single_beats
from eprig.device.protocol.ablation_steps import Ablate, AblateAndCheck
from eprig.device.protocol.step import Paced
from eprig.device.rig.rig_file import SIMULATED_RIG, parse_rig
from tests.analysis import made
from tests.support.experiments import RATE_HZ, MadeExperiment
from tests.test_one_answer import BLOCK, paths  # noqa: F401 (a fixture)

LOCAL, LATE, FAR_FIELD = (50, 2, 2), (120, 2, 2), (45, 4, 7)
NO_LOCAL = "no local response"


def paced(*waves, count=12, cycle_s=0.3, rest_s=0.3):
    """Near, far and sync. A wave on far is (delay or delays in ms, size, width in ms)."""
    stimuli_s = 0.4 + cycle_s * np.arange(count)
    duration_s = stimuli_s[-1] + cycle_s + rest_s
    far = made.interference(duration_s, RATE_HZ, noise_mv=0.01, hum_mv=0.02)
    for delays_ms, size, width_ms in waves:
        times_s = stimuli_s + np.asarray(delays_ms) / 1000
        far += made.beats(times_s[~np.isnan(times_s)], duration_s, RATE_HZ, size, width_ms)
    sync = np.zeros(far.size)
    sync[np.round(stimuli_s * RATE_HZ).astype(int)[:, None] + [0, 1]] = 5
    return np.column_stack([made.beats(stimuli_s + 0.04, duration_s, RATE_HZ), far, sync])


class Controller:
    """Live metrics and the `Stage` of a protocol, on signals that are played into the ring."""

    def __init__(self):
        rig = parse_rig(SIMULATED_RIG.read_text(), "rig.toml")
        self.ring = Ring(60 * RATE_HZ, [1000.0] * 4, 16)
        self.measure = Measurements(self.ring, RATE_HZ, rig)
        self.live = LiveMetrics(
            self.measure, rig, samples_are_late=lambda: False, is_recording=bool, warn=pytest.fail
        )

    def play(self, signals):
        start = self.ring.written
        counts = np.insert(np.round(signals * 1000).astype(np.int16), 2, 0, axis=1)
        for first in range(0, len(counts), BLOCK):
            self.ring.append(counts[first : first + BLOCK])
            self.live.catch_up()
        span = (start, self.ring.written)
        return Paced(span, self.measure.stimuli.between(*span), False)

    def ablate_and_check(self, after):
        def perform(step):
            if isinstance(step, Ablate):
                return self.measure.earlier.freeze()
            return step.run(SimpleNamespace(pace=lambda _: self.play(after), measure=self.measure))

        stage = SimpleNamespace(perform=perform, wait=lambda _: None, ask=lambda _: True)
        burn = {"power_w": 30, "duration_s": 30, "before_ms": 50, "min_ratio": 2, "max_burns": 3}
        return AblateAndCheck(**burn, rate_hz=1 / 0.3, current_ma=2).run(stage)


def ablated(paths, *waves):
    paths.made.record("before", "pace", paced(LOCAL))
    paths.made.burn()
    return paths.made.record("after", "pace", paced(*waves))


def test_the_local_deflection_after_a_far_field_gives_the_ratio(paths):
    record = ablated(paths, FAR_FIELD, LATE)
    assert paths.compare()["ted"]["ratio"] == pytest.approx(2.4, abs=0.02)
    components = paths.command("analyze", "ted", record)["components"]
    listed = [(round(each["delay_ms"]), each["kind"]) for each in components]
    assert listed == [(45, "far_field"), (120, "local")]
    controller = Controller()
    controller.play(paced(LOCAL))
    result = controller.ablate_and_check(paced(FAR_FIELD, LATE))
    assert (result["reached"], result["burns"]) == (True, 1)


@pytest.mark.parametrize("far_field", [FAR_FIELD, (45, 0.3, 2)], ids=["blunt", "faint"])
def test_a_far_field_alone_is_no_local_response_on_any_path(paths, far_field):
    record = ablated(paths, far_field)
    compared = paths.compare()["ted"]
    assert (compared["ratio"], NO_LOCAL in compared["reason"]) == (None, True)
    (studied,) = paths.study("ted_ms", "after")
    assert (studied["value"], NO_LOCAL in studied["reason"]) == (None, True)
    assert all(NO_LOCAL in row["reason"] for row in paths.export("ted", record))
    assert NO_LOCAL in paths.report()["ted-over-time"]
    controller = Controller()
    controller.play(paced(LOCAL))
    result = controller.ablate_and_check(paced(far_field))
    assert (result["reached"], result["burns"], NO_LOCAL in result["reason"]) == (None, 1, True)
    assert NO_LOCAL in controller.live.latest()["ted_reason"]


def test_with_no_earlier_response_a_blunt_one_is_doubted_and_calls_for_no_burn(paths):
    analysed = paths.command("analyze", "ted", paths.made.record("x", "pace", paced(FAR_FIELD)))
    assert analysed["median_ms"] == pytest.approx(45, abs=1)
    assert "may be a far field" in analysed["warnings"][0]
    result = Controller().ablate_and_check(paced(FAR_FIELD))
    assert (result["reached"], result["burns"]) == (None, 1)


@pytest.mark.parametrize(("name", "role"), [("V1", "other"), ("ECG 2", "other"), ("B", "ecg")])
def test_a_surface_lead_keeps_its_delay_however_it_changes(paths, tmp_path, name, role):
    made = MadeExperiment(tmp_path / "other", roles={"A": "near", name: role, "line": "sync"})
    made.record("before", "pace", paced((60, 2, 4)))
    made.burn()
    made.record("after", "pace", paced((90, 1, 9)))
    compared = paths.command("compare", made.folder, "--channel", name)
    assert compared["ted"]["ratio"] == pytest.approx(1.5, abs=0.03)


def test_wenckebach_is_named_offline_and_live(paths):
    signals = paced(([120, 144, 156, np.nan] * 4, 2, 2), count=16)
    analysed = paths.command("analyze", "ted", paths.made.record("x", "pace", signals))
    assert (analysed["pattern"], analysed["captured_fraction"]) == ("Wenckebach 4:3", 0.75)
    controller = Controller()
    controller.play(signals)
    live = controller.live.latest()
    assert (live["ted_pattern"], live["captured_fraction"]) == ("Wenckebach 4:3", 0.75)


@pytest.mark.parametrize("count", [20, ted.MOST_BEATS_AT_ONCE + 20])
def test_a_delay_longer_than_the_cycle_never_wraps(paths, count):
    signals = paced((243, 2, 2), count=count, cycle_s=0.18)
    analysed = paths.command("analyze", "ted", paths.made.record("x", "pace", signals))
    given_ms = {round(beat["delay_ms"]) for beat in analysed["beats"] if beat["captured"]}
    assert given_ms == {243}


def test_live_withholds_a_delay_that_may_wrap():
    controller = Controller()
    train = controller.play(paced((243, 2, 2), count=20, cycle_s=0.18))
    assert not any(beat["delay_ms"] for beat in controller.live.history(0)["beats"])
    assert "longer than the cycle" in controller.live.latest()["ted_reason"]
    assert controller.measure.ted(train).median_ms == pytest.approx(243, abs=1)


def test_the_beats_drawn_are_a_typical_one_a_failure_and_the_latest(paths):
    record = paths.made.record("x", "pace", paced(FAR_FIELD, ([120, 144, 156, np.nan] * 3, 2, 2)))
    selection = select(open_signals(record), Choice(["probe"]))
    beats = single_beats(selection, ted.measure(selection, TedOptions()).channels[0], 3)
    assert {beat.delay_ms and round(beat.delay_ms) for beat in beats} == {144, 156, None}
    for beat in (each for each in beats if each.delay_ms):
        late = beat.times_ms > 80
        steepest_ms = beat.times_ms[late][np.abs(np.diff(beat.signal_mv[late])).argmax()]
        assert beat.delay_ms == pytest.approx(steepest_ms, abs=1.5)
        assert (beat.stimuli_ms[0], beat.blank_ms, beat.untimed[0].kind) == (0, 30, "far_field")


def test_the_species_sets_the_blanking(paths):
    record = paths.made.record("x", "pace", paced((10, 2, 1), cycle_s=0.1))
    unnamed = paths.command("analyze", "ted", record)
    assert (unnamed["median_ms"], "--species" in unnamed["warnings"][0]) == (None, True)
    named = paths.command("analyze", "ted", record, "--species", "mouse")
    assert (named["median_ms"], named["blank_ms"]) == (pytest.approx(10, abs=0.5), 4)
    late = paths.made.record("y", "pace", paced((50, 2, 1), cycle_s=0.1))
    assert "--species" in paths.command("analyze", "ted", late)["warnings"][0]
