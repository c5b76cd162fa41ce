import numpy as np
import pytest

from eprig.device import open_experiment
from eprig.device.measure.catalogue import SUMMARIES
from eprig.device.measure.groups import labelled_group
from eprig.device.measure.selection import Choice
from eprig.device.measure.summaries import Summariser
from tests.support.experiments import MadeExperiment
from tests.tui import test_beat_commands
from tests.tui.test_offline_commands import electrogram, paced, unpaced

# Intervals alternate between 190 and 210 ms, so each point lies 10√2 ms from the cloud's centre.
EXPECTED = {
    "ted_ms": 70,
    "df_hz": 5,
    "df_variance_hz2": 0,
    "interval_rate_variance_hz2": np.var([1 / 0.19, 1 / 0.21]),
    "equivalent_radius": 10 * np.sqrt(2) / 200,
}


def value_of(made, name):
    group = labelled_group(open_experiment(made.folder), ["x"])
    (found,) = Summariser([group], "here", Choice()).values(*SUMMARIES[name], [])
    return found


@pytest.mark.parametrize("name", EXPECTED)
def test_each_summary_gives_the_made_value(tmp_path, name):
    made = MadeExperiment(tmp_path / "heart")
    made.record("x", "pace", paced(70))
    signal = electrogram(np.cumsum([0.19, 0.21] * 19), 8, 0)
    made.record("x", "record", np.column_stack([signal, signal, 0 * signal]))
    assert value_of(made, name).value == pytest.approx(EXPECTED[name], rel=0.05, abs=0.002)


def test_every_summary_is_tested_here_or_with_the_beats():
    assert set(SUMMARIES) == {*EXPECTED, *test_beat_commands.EXPECTED}


def test_without_a_sync_channel_the_log_says_what_is_paced(tmp_path):
    made = MadeExperiment(tmp_path / "heart", roles={"A": "near", "B": "far"})
    made.log("train_started", duration_s=3.7)
    made.record("x", "record", unpaced(7, 7, 6, 6)[:, :2])
    found = value_of(made, "df_hz")
    assert (found.value, found.count) == (pytest.approx(6, abs=0.05), 4)
