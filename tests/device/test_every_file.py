"""The public files that are named here open as documented, or are refused in plain words."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eprig.device.files import limits, open_recording
from eprig.hal.errors import InputError

# Files, the options that they need, then channels, rate in Hz and seconds of signal.
SIGNALS = [
    ("cudb/cu0[134567]m.mat", {"rate_hz": 250}, 1, 250, 508.9),
    ("ep_bard/bard-avnrt.txt", {}, 11, 1000, 3.522),
    ("ep_prucka/paced.csv", {}, 3, 977, 4.122),
    ("ep_prucka/prucka.*", {}, 28, 977, 4.122),
    ("iafdb/iaf1_afw.*", {}, 8, 1000, 154.5),
    ("iafdb/iaf1_afwm.mat", {}, 8, 1000, 10),
    ("iafdb/iaf[245]_afwm.mat", {"rate_hz": 1000}, 8, 1000, 10),
    ("iafdb/iaf5_flutter.csv", {}, 5, 1000, 10),
    ("mitdb/100.* mitdb/102.* mitdb/107.* mitdb/207.*", {}, 2, 360, 1805.6),
    ("vfdb/418.* vfdb/422.* vfdb/426.* vfdb/430.* vfdb/602.*", {}, 2, 250, 2100),
    ("utah_tank_sock/cool1-atdr-run1.mat", {"rate_hz": 1000}, 512, 1000, 0.608),
    ("utah_tank_sock/tank.csv", {}, 192, 1000, 0.608),
    ("fmt_abf/17o05027_ic_ramp.abf", {}, 1, 20_000, 2),
    ("fmt_abf/pclamp11_4ch.abf fmt_abf/pclamp11_4ch_abf1.abf", {}, 4, 20_000, 2),
    ("fmt_edf/mne_test.*", {}, 139, 512, 6),
    ("fmt_edf/test_generator.bdf", {}, 5, 1000, 30),
    ("fmt_labchart/labchart_file.example.txt", {}, 9, 100, 360),
    ("fmt_lvm/with_empty_fields.lvm", {}, 7, 1000, 0.007),
    ("fmt_openbci/OpenBCI*-blinks-jawClench-alpha.txt", {}, 8, 250, 89.96),
    ("fmt_tdms/raw1.tdms", {}, 7, 50_000, 0.04),
    ("fmt_tdms/raw_timestamps.tdms", {}, 1, 1000, 0.128),
    ("fmt_wfdb/041s.hea", {}, 7, 500, 16),
    ("fmt_wfdb/041s0[12].*", {}, 7, 500, 8),
    ("fmt_wfdb/3000003_0003.dat fmt_wfdb/3000003_0003.hea", {}, 2, 125, 8.224),
    ("fmt_wfdb/a103l.*", {}, 3, 250, 330),
    ("fmt_wfdb/binformats.*", {}, 10, 200, 2.495),
    ("fmt_wfdb/test01_00s.dat fmt_wfdb/test01_00s.hea", {}, 4, 500, 8),
]
NO_SIGNALS = [
    "README.md",
    "iafdb/iaf1_afwm.info",
    "utah_tank_sock/25feb97_sock.fac",
    "utah_tank_sock/25feb97_sock.pts",
    "utah_tank_sock/LICENSE.txt",
    "utah_tank_sock/sock128.channels",
    "utah_tank_sock/tank_electrodes.csv",
    "utah_tank_sock/tank_full_771.fac",
    "utah_tank_sock/tank_full_771.pts",
    "utah_tank_sock/tank_leads_192.fac",
    "utah_tank_sock/tank_leads_192.pts",
]


@pytest.mark.parametrize(("names", "options", "channels", "rate_hz", "seconds"), SIGNALS)
def test_every_signal_file_opens(data, names, options, channels, rate_hz, seconds):
    matches = [list(data.glob(name)) for name in names.split()]
    assert all(matches)
    paths = [path for match in matches for path in match]
    for path in paths:
        recording = open_recording(path, **options)
        assert (len(recording.channels), recording.rate_hz) == (channels, pytest.approx(rate_hz))
        held = np.isfinite(recording.read([1])).sum()
        assert held / rate_hz == pytest.approx(seconds, rel=1e-3), path


@pytest.mark.parametrize("name", NO_SIGNALS)
def test_another_file_is_refused_with_a_remedy_or_gives_the_recording_it_describes(data, name):
    path = data / name
    assert path.is_file()
    try:
        outcome = open_recording(path).path.name
    except InputError as error:
        outcome = path.name in error.message and bool(error.remedy)
    assert outcome in (True, f"{path.stem}.mat")


@pytest.mark.parametrize(
    "name",
    [
        "fmt_edf/test_generator.bdf",
        "fmt_tdms/raw1.tdms",
        "fmt_abf/pclamp11_4ch.abf",
        "fmt_lvm/with_empty_fields.lvm",
        "ep_bard/bard-avnrt.txt",
        "ep_prucka/paced.csv",
        "fmt_wfdb/test01_00s.hea",
    ],
)
def test_a_wrong_extension_changes_nothing(data, tmp_path, name):
    right = open_recording(data / name)
    shutil.copy(data / "fmt_wfdb/test01_00s.dat", tmp_path)
    for number, suffix in enumerate(["", ".hea", ".dat", ".edf", ".mat", ".CSV"]):
        wrong = open_recording(shutil.copy(data / name, tmp_path / f"{number}{suffix}"))
        assert (wrong.format, wrong.channels) == (right.format, right.channels)
        np.testing.assert_array_equal(wrong.read(), right.read())


WITHOUT_EXTRA = """
import sys
sys.modules.update(dict.fromkeys("edfio h5py nptdms pandas pyabf soundfile wfdb".split()))
from eprig.tui.main import main
print(*(main(["info", path]) for path in sys.argv[1:]))
"""


def test_only_tdms_and_abf_need_the_extra_and_they_name_it(data):
    names = ["mitdb/100", "fmt_edf/test_generator.bdf", "iafdb/iaf1_afwm.mat"]
    names += ["fmt_tdms/raw1.tdms", "fmt_abf/pclamp11_4ch.abf"]
    paths = [Path(__file__).parents[1] / "samples/format-1", *(data / name for name in names)]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRA, *paths], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "0 0 0 0 2 2"
    assert done.stderr.count("pip install '.[formats]'") == 2


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (f"a {limits.MOST_CHANNELS + 1} 10 10\na.dat 16\n", "16,385 channels"),
        (f"a 1 10 {limits.MOST_SAMPLES + 1}\n~ 0\n", "samples a channel"),
        ("a 1 1e12 10\n~ 0\n", "rate of 1e.12 Hz"),
    ],
)
def test_a_header_past_the_limits_is_refused(tmp_path, header, message):
    (tmp_path / "a.hea").write_text(header)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.hea")


@pytest.mark.parametrize(
    "option",
    [{"scale": 0}, {"unit": " "}, {"decimal": ";"}, {"encoding": "hex"}, {"raw_channels": 0}],
)
def test_an_impossible_option_is_refused_before_the_file_is_looked_for(option):
    with pytest.raises(InputError, match=r"impossible|not a unit|cannot be|no text encoding"):
        open_recording("absent", **option)
