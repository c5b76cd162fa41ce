"""TDMS and ABF files, against npTDMS and pyabf used directly."""

import struct
import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsFile, TdmsWriter

from eprig.device.files import open_recording
from eprig.device.files.libraries import require
from eprig.hal.errors import InputError
from tests.support.damage import survey_damage

RAMP = np.arange(100.0)


@pytest.fixture
def tdms(tmp_path):
    def write(*segments):
        with TdmsWriter(tmp_path / "a.dat") as writer:
            for segment in segments:
                writer.write_segment(segment)
        return tmp_path / "a.dat"

    return write


def waveform(name, values=RAMP, group="rig", **properties):
    return ChannelObject(group, name, values, {"wf_increment": 0.001, **properties})


@pytest.mark.parametrize(
    ("name", "rate_hz", "shape", "unit"),
    [("raw1", 50_000, (2000, 7), "V"), ("raw_timestamps", 1000, (128, 1), "unknown")],
)
def test_tdms_samples(data, name, rate_hz, shape, unit):
    path = data / "fmt_tdms" / f"{name}.tdms"
    recording, stored = open_recording(path), TdmsFile.read(path).groups()[0].channels()
    assert (recording.rate_hz, recording.read().shape, recording.warnings) == (rate_hz, shape, [])
    assert [(c.name, c.unit) for c in recording.channels] == [(c.name, unit) for c in stored]
    expected = np.column_stack([each[:] for each in stored])
    np.testing.assert_array_equal(recording.read(), expected)
    np.testing.assert_array_equal(recording.read(start=31, stop=77), expected[31:77])


def test_tdms_scaling_is_applied_across_segments_or_refused(tdms):
    scaling = {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 0.5,
        "NI_Scale[0]_Linear_Y_Intercept": 3.0,
    }
    counts = np.arange(200, dtype="i2")
    path = tdms([waveform("a", counts[:100], **scaling)], [waveform("a", counts[100:])])
    assert open_recording(path).read(start=99, stop=101).tolist() == [[52.5], [53]]
    scaling["NI_Scale[0]_Scale_Type"] = "Novel"
    with pytest.raises(InputError, match="scaling"):
        open_recording(tdms([waveform("a", counts, **scaling)]))


def test_tdms_groups_are_chosen_and_text_is_left_out(tdms):
    path = tdms(
        [waveform("a"), waveform("b", -RAMP, "After"), ChannelObject("log", "note", ["hello"])]
    )
    with pytest.raises(InputError, match="2 groups") as refusal:
        open_recording(path)
    assert all(each in refusal.value.remedy for each in ("--variable", "'rig'", "'After'"))
    np.testing.assert_array_equal(open_recording(path, variable="after").read()[:, 0], -RAMP)


def test_tdms_slow_and_short_channels_keep_their_times(tdms):
    slow = waveform("slow", RAMP[::4], wf_increment=0.004)
    recording = open_recording(tdms([waveform("a"), slow, waveform("short", RAMP[:50])]))
    assert [each.native_rate_hz for each in recording.channels] == [None, 250, None]
    values = recording.read(start=49, stop=52)
    np.testing.assert_array_equal(values, [[49, 49, 49], [50, 50, np.nan], [51, 51, np.nan]])
    assert "short" in recording.warnings[0]
    assert "interpolated up to 1000 Hz: slow (250 Hz)" in recording.warnings[1]


def test_tdms_timing_is_never_assumed(tdms):
    path = tdms([waveform("a", wf_increment=1.0)])
    with pytest.raises(InputError, match="does not state its rate"):
        open_recording(path)
    assert open_recording(path, rate_hz=20).duration_s == 5
    first, second = np.datetime64("2020-01-01T00:00:00"), np.datetime64("2020-01-01T00:00:02")
    path = tdms([waveform("a", wf_start_time=first), waveform("b", wf_start_time=second)])
    with pytest.raises(InputError, match="2 s apart"):
        open_recording(path)
    assert [each.name for each in open_recording(path, variable="rig/b").channels] == ["b"]


def test_a_tdms_block_larger_than_the_file_is_refused(tdms):
    path = tdms([waveform("a")])
    path.write_bytes(path.read_bytes().replace(struct.pack("<Q", 100), struct.pack("<Q", 10**9)))
    with pytest.raises(InputError, match="claims 8,000,000,000 bytes"):
        open_recording(path)


def test_a_cut_tdms_file_is_read_as_far_as_it_goes(tdms, capfd):
    path = tdms([waveform("a")], [waveform("a")])
    path.write_bytes(path.read_bytes()[:-84])
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read()[:, 0], [*RAMP, *RAMP[:89]])
    assert "cut short" in recording.warnings[0]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "sweeps", "samples", "unit"),
    [
        ("17o05027_ic_ramp", 2, 40_000, "mV"),
        ("pclamp11_4ch", 10, 40_000, "pA"),
        ("pclamp11_4ch_abf1", 10, 40_000, "pA"),
    ],
)
def test_abf_samples(data, name, sweeps, samples, unit):
    path = data / "fmt_abf" / f"{name}.abf"
    recording, abf = open_recording(path), require("pyabf", "This test").ABF(path)
    assert (recording.rate_hz, recording.samples, len(recording.marks)) == (20_000, samples, sweeps)
    assert [(c.name, c.unit) for c in recording.channels] == [(n, unit) for n in abf.adcNames]
    np.testing.assert_allclose(recording.read(), abf.data.T, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("name", "pointer_at"), [("pclamp11_4ch", 316), ("pclamp11_4ch_abf1", 92)])
def test_abf_sweeps_stand_at_their_times(data, tmp_path, name, pointer_at):
    original = data / "fmt_abf" / f"{name}.abf"
    content = bytearray(original.read_bytes())
    table = struct.unpack_from("<I", content, pointer_at)[0] * 512
    for sweep in range(10):  # every 0.5 s, in ticks of 3.125 µs
        struct.pack_into("<I", content, table + 8 * sweep, 160_000 * sweep)
    (tmp_path / "a.abf").write_bytes(content)
    recording = open_recording(tmp_path / "a.abf")
    expected = np.full((10, 10_000, 4), np.nan)
    expected[:, :4000] = open_recording(original).read().reshape(10, 4000, 4)
    expected = expected.reshape(-1, 4)[:94_000]
    assert [mark.time_s for mark in recording.marks] == [sweep / 2 for sweep in range(10)]
    for start, stop in ((0, 94_000), (3999, 10_001), (4000, 10_000), (12_000, 12_000)):
        np.testing.assert_array_equal(recording.read(start=start, stop=stop), expected[start:stop])


def test_abf_1_keeps_microvolts_and_a_fractional_rate(data, tmp_path):
    content = bytearray((data / "fmt_abf" / "pclamp11_4ch_abf1.abf").read_bytes())
    content[602:604] = b"\xb5V"
    struct.pack_into("<f", content, 122, 7.5)
    (tmp_path / "a.abf").write_bytes(content)
    recording = open_recording(tmp_path / "a.abf")
    assert (recording.channels[0].unit, recording.rate_hz) == ("uV", 1e6 / 30)


@pytest.mark.parametrize(
    ("name", "header_bytes"),
    [
        ("fmt_abf/17o05027_ic_ramp.abf", 364),
        ("fmt_abf/pclamp11_4ch_abf1.abf", 200),
        ("fmt_tdms/raw1.tdms", 1000),
        ("fmt_tdms/raw_timestamps.tdms", 270),
    ],
)
def test_damage_gives_clear_errors(data, tmp_path, name, header_bytes):
    content = (data / name).read_bytes()
    assert survey_damage(content, tmp_path / "a", rounds=80, header_bytes=header_bytes) > 10


@pytest.mark.parametrize(("module", "head"), [("nptdms", b"TDSm\0"), ("pyabf", b"ABF2\0")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, module, head):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "a").write_bytes(head)
    with pytest.raises(InputError, match=module) as refusal:
        open_recording(tmp_path / "a")
    assert "pip install '.[formats]'" in refusal.value.remedy


def test_a_damaged_daqmx_index_is_refused_before_memory_is_set_aside(data, tmp_path):
    content = bytearray((data / "fmt_tdms/raw1.tdms").read_bytes())
    widths_at = content.index(b"\x69\x12\0\0\xff\xff\xff\xff") + 44
    content[widths_at : widths_at + 4] = struct.pack("<L", 4_000_000_000)
    (tmp_path / "a.tdms").write_bytes(content)
    with pytest.raises(InputError, match="claims 16,000,000,000 bytes"):
        open_recording(tmp_path / "a.tdms")


def test_a_property_that_looks_like_a_daqmx_index_is_only_a_property(tdms):
    path = tdms([waveform("a", RAMP, serial=0x1269, batch=0x126A)])
    assert open_recording(path).read()[:, 0].tolist() == RAMP.tolist()
