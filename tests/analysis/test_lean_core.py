"""Using TED and DF loads no dipole, NSE or bicoherence."""

import re
import subprocess
import sys

import pytest

import eprig.analysis
from tests.support.rig import EPRIG

TED = "eprig.analysis.pacing.delay"
DF = "eprig.analysis.frequency.dominant"
OTHER_METHODS = {
    "eprig.analysis.bicoherence",
    "eprig.analysis.dipole",
    "eprig.analysis.frequency.nse",
}


@pytest.fixture(autouse=True)
def log_imports(monkeypatch):
    monkeypatch.setenv("PYTHONVERBOSE", "1")


def imported(log):
    return set(re.findall(r"import '([\w.]+)' #", log))


def modules_of(*command):
    return imported(subprocess.run(command, capture_output=True, text=True, check=True).stderr)


def test_importing_the_package_loads_no_method():
    loaded = modules_of(sys.executable, "-c", "import eprig.analysis")
    assert {name for name in loaded if name.startswith("eprig.analysis")} == {"eprig.analysis"}


def test_the_statistics_load_scipy_only_to_run_a_test():
    loaded = modules_of(sys.executable, "-c", "from eprig.analysis import compare_delays, f_test")
    assert "eprig.analysis.statistics.classical" in loaded
    assert "scipy.stats" not in loaded


def test_every_public_name_is_listed_and_loads_and_no_other_does():
    assert set(eprig.analysis.__all__) <= set(dir(eprig.analysis))
    for name in eprig.analysis.__all__:
        assert getattr(eprig.analysis, name).__name__ == name
    with pytest.raises(AttributeError, match="stimulus_dealy"):
        _ = eprig.analysis.stimulus_dealy


def test_ted_and_df_from_python():
    program = """
from eprig.analysis import dominant_frequency, stimulus_delay
from tests.analysis import made
signal, stimuli = made.paced([80] * 15)
assert stimulus_delay(signal, stimuli, 5000).median_ms
assert dominant_frequency(signal, 5000).median_hz
"""
    loaded = modules_of(sys.executable, "-c", program)
    assert {TED, DF} <= loaded
    assert not loaded & OTHER_METHODS


@pytest.mark.slow  # each starts the command afresh, which loads SciPy
@pytest.mark.parametrize(
    ("metric", "options", "module"),
    [("ted", ["--channel", "V1", "--stimulus", "RVa"], TED), ("df", [], DF)],
)
def test_ted_and_df_from_the_command(data, metric, options, module):
    loaded = modules_of(EPRIG, "analyze", metric, data / "ep_prucka" / "paced.csv", *options)
    assert module in loaded
    assert not loaded & OTHER_METHODS


@pytest.mark.slow  # a real controller, since only a process of its own shows what it loads
def test_ted_and_df_in_a_controller_with_no_torso(start_rig):
    rig = start_rig()
    paced = rig.perform(do="pace", rate_hz=3.333, current_ma=2, duration_s=2.5)
    assert paced["ted_ms"]
    assert "df_hz" in rig.perform(do="record", duration_s=2.5)
    loaded = imported(rig.home.log.read_text())
    assert {TED, DF} <= loaded
    assert not loaded & OTHER_METHODS
