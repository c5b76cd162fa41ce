"""The benchmarks' verdicts can fail. Their figures are too slow to measure here."""

import importlib

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks.figures import Figure, growth, show
from benchmarks.stored import samples_in_gaps
from eprig.device.store.record_writer import RecordWriter, StoredChannel


@pytest.mark.parametrize(
    ("figure", "word", "status"),
    [
        (Figure("CPU", 4, most=4), "met", 0),
        (Figure("CPU", 4.01, most=4), "MISSED", 1),
        (Figure("Rate", 29, least=30), "MISSED", 1),
        (Figure("CPU", None, most=4), "MISSED", 1),
        (Figure("CPU", float("nan"), most=4), "MISSED", 1),
        (Figure("Rate", None, least=30, lacking="a peer"), "not measured needs a peer", 0),
        (growth("controller", [0, *[200] * 19, 300, *[200] * 20]), "met", 0),
        (growth("controller", np.linspace(200, 210, 40).tolist()), "MISSED", 1),
    ],
)
def test_a_miss_sets_the_exit_status(figure, word, status, capsys):
    assert show([figure, Figure("No target", 1)]) == status
    assert word in capsys.readouterr().out.splitlines()[0]


def test_a_benchmark_that_breaks_fails_the_run(monkeypatch, capsys):
    monkeypatch.setitem(command.PARTS, "broken", command.Part("absent"))
    assert command.main(["--only", "broken"]) == 1
    assert "broken:\nFAILED" in capsys.readouterr().out


def test_every_benchmark_imports():
    for part in command.PARTS.values():
        assert importlib.import_module(f"benchmarks.{part.command.split()[0]}").__doc__


def test_gaps_in_a_record_are_counted(tmp_path):
    writer = RecordWriter(tmp_path / "r.hea", 1000, [StoredChannel("a", "mV", 100, 16)])
    writer.append(np.ones((50, 1), np.int16))
    writer.append_gap(7)
    writer.close()
    assert samples_in_gaps(tmp_path / "r.hea") == 7
