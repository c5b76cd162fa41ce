"""MATLAB, NumPy and raw files, against SciPy's, h5py's and NumPy's own readers and writers."""

import os
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from eprig.device.files import open_recording
from eprig.hal.errors import InputError
from tests.support.damage import survey_damage

SIGNALS = np.random.default_rng(0).normal(size=(200, 3))
NAMES = ["RV", "Hís", "CS 1-2"]


def save_hdf5(path, variables, **storage):
    """As MATLAB's -v7.3 lays variables out."""

    def put(group, name, value):
        if isinstance(value, dict):
            struct_group = group.create_group(name)
            for key, each in value.items():
                put(struct_group, key, each)
            return struct_group
        if isinstance(value, str):
            kind, value = "char", np.frombuffer(value.encode("utf-16-le"), "<u2")
        elif getattr(value, "dtype", None) == np.dtype(object):
            store = group.file.require_group("#refs#")
            cells = [put(store, f"{name}{at}", each).ref for at, each in enumerate(value)]
            kind, value = "cell", np.array(cells, h5py.ref_dtype)
        else:
            kind = "double"
        packing = storage if kind == "double" else {}
        item = group.create_dataset(name, data=np.atleast_2d(value).T, **packing)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_npz(save):
    def write(path, variables):
        plain = {k: v.astype(str) if k == "labels" else v for k, v in variables.items()}
        with path.open("wb") as file:
            save(file, **plain)

    return write


WRITERS = {
    "v4": lambda path, variables: savemat(path, variables, format="4"),
    "v6": savemat,
    "v7": lambda path, variables: savemat(path, variables, do_compression=True),
    "v7.3": lambda path, variables: save_hdf5(path, variables, compression="gzip"),
    "npz": save_npz(np.savez),
    "npz compressed": save_npz(np.savez_compressed),
}


def described(path, version, signals=SIGNALS):
    labels = np.array(["RV", "His", "CS 1-2"]) if version == "v4" else np.array(NAMES, object)
    WRITERS[version](path, {"egm": signals, "Fs": 977.5, "unit": "uV", "labels": labels})
    return list(labels)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no-telling-extension.mat"


@pytest.mark.parametrize("version", WRITERS)
@pytest.mark.parametrize("signals", [SIGNALS, SIGNALS.T], ids=["columns", "rows"])
def test_an_array_is_read_either_way_round_with_what_stands_beside_it(path, version, signals):
    names = described(path, version, signals)
    recording = open_recording(path)
    assert recording.rate_hz == 977.5
    assert [(each.name, each.unit) for each in recording.channels] == [(n, "uV") for n in names]
    np.testing.assert_array_equal(recording.read(), SIGNALS)
    np.testing.assert_array_equal(recording.read([3, 2], 7, 90), SIGNALS[7:90, [2, 1]])
    if Path("/proc/self/fd").is_dir():
        assert str(path) not in {os.path.realpath(fd) for fd in Path("/proc/self/fd").iterdir()}


@pytest.mark.parametrize("version", WRITERS)
def test_what_is_ambiguous_names_its_option(path, version):
    WRITERS[version](path, {"before": SIGNALS, "after": SIGNALS[:8]})
    options = {}
    for flag, more in (
        ("--variable", {"variable": "AFTER"}),
        ("--channels-in", {"channels_in": "columns"}),
        ("--rate-hz", {"rate_hz": 500}),
    ):
        with pytest.raises(InputError) as refusal:
            open_recording(path, **options)
        assert flag in refusal.value.remedy
        options |= more
    recording = open_recording(path, **options)
    assert recording.channels[0].unit == "unknown"
    np.testing.assert_array_equal(recording.read(), SIGNALS[:8])


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_potvals_has_a_row_for_each_lead_however_many(path, version):
    WRITERS[version](path, {"ts": {"potvals": SIGNALS, "samplefrequency": 2000, "x": [1, 2]}})
    recording = open_recording(path)
    assert recording.rate_hz == 2000
    np.testing.assert_array_equal(recording.read(), SIGNALS.T)


def test_exported_events_come_back_as_marks(path):
    events = {"time_s": [2, 0.5], "duration_s": [0, 1], "text": np.array(["S2", "burn"], object)}
    savemat(path, {"signals": SIGNALS, "rate_hz": 50, "events": events})
    marks = [(each.time_s, each.text, each.duration_s) for each in open_recording(path).marks]
    assert marks == [(0.5, "burn", 1), (2, "S2", None)]


def test_times_give_the_rate_only_in_seconds_and_never_hide_a_jump(path):
    times = np.arange(200) / 250
    savemat(path, {"egm": SIGNALS, "time_s": times})
    assert open_recording(path).rate_hz == 250
    savemat(path, {"egm": SIGNALS, "t": times})
    with pytest.raises(InputError, match="does not state its rate"):
        open_recording(path)
    savemat(path, {"egm": SIGNALS, "t": times + (times > 0.4), "fs": 250})
    with pytest.raises(InputError, match="even steps"):
        open_recording(path)


def test_options_do_not_silently_overrule_the_file(path):
    described(path, "v6")
    for options in ({"unit": "mV"}, {"scale": 2}, {"rate_hz": 1000}, {"decimal": ","}):
        with pytest.raises(InputError):
            open_recording(path, **options)
    recording = open_recording(path, unit="mV", scale=0.001)
    np.testing.assert_allclose(recording.read(), SIGNALS / 1000)


@pytest.mark.parametrize(
    ("record", "invalid"), [(1, 0), (3, 4), (4, 0), (5, 52), (6, 62), (7, 0)], ids=str
)
def test_physionet_counts_without_their_info(data, record, invalid):
    path = data / "cudb" / f"cu0{record}m.mat"
    values = open_recording(path, rate_hz=250, scale=1 / 400, unit="mV").read()
    counts = loadmat(path)["val"].reshape(-1, 1)
    assert values.shape == (127232, 1)
    assert np.isnan(values).sum() == invalid
    np.testing.assert_allclose(values, np.where(counts == -32768, np.nan, counts / 400))


@pytest.mark.parametrize("record", [2, 4, 5])
def test_physionet_rows_are_channels(data, record):
    path = data / "iafdb" / f"iaf{record}_afwm.mat"
    np.testing.assert_array_equal(open_recording(path, rate_hz=1000).read(), loadmat(path)["val"].T)


def test_physionet_info_gives_what_the_wfdb_record_does(data):
    recording = open_recording(data / "iafdb" / "iaf1_afwm.mat")
    record = open_recording(data / "iafdb" / "iaf1_afw.hea")
    assert (recording.rate_hz, recording.channels) == (1000, record.channels)
    np.testing.assert_allclose(recording.read(), record.read(stop=10000))


def test_an_info_file_from_windows_gives_gain_and_base_and_must_fit(path):
    savemat(path, {"val": np.array([[1024, 1224, -32768]], "i2")}, format="4")
    text = (
        "Sampling frequency: 360 Hz\r\nRow\tSignal\tGain\tBase\tUnits\r\n1\tV 5\t200\t1024\tµV\r\n"
    )
    path.with_suffix(".info").write_bytes(text.encode("utf-16"))
    recording = open_recording(path)
    assert (recording.rate_hz, recording.channel("v 5").unit) == (360, "µV")
    np.testing.assert_array_equal(recording.read()[:, 0], [0, 1, np.nan])
    path.with_suffix(".info").write_text(text + "2\tII\t200\t0\tmV\n", "utf-8")
    with pytest.raises(InputError, match="2 signals for 1 rows"):
        open_recording(path)


def test_the_big_endian_tank_recording(data):
    path = data / "utah_tank_sock" / "cool1-atdr-run1.mat"
    recording = open_recording(path, rate_hz=1000)
    values = recording.read()
    assert {each.unit for each in recording.channels} == {"uV"}
    assert (values.shape, values.min(), values.max()) == ((608, 512), -36860, 20555)
    np.testing.assert_array_equal(values, loadmat(path)["onerun"]["potvals"][0, 0].T)


@pytest.mark.parametrize("stored", [SIGNALS[:, 0], np.asfortranarray(SIGNALS.astype(">f4"))])
def test_npy(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    recording = open_recording(tmp_path / "a.npy", rate_hz=100, unit="mV")
    np.testing.assert_array_equal(recording.read(), stored.reshape(200, -1))


def test_a_pickle_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "a.npy", np.array([Trap(), Trap()]))
    np.savez(tmp_path / "a.npz", trap=np.array([Trap(), Trap()]), egm=SIGNALS)
    with pytest.raises(InputError, match="not plain real numbers"):
        open_recording(tmp_path / "a.npy", rate_hz=1)
    np.testing.assert_array_equal(open_recording(tmp_path / "a.npz", rate_hz=1).read(), SIGNALS)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("version", ["v4", "v6", "v7.3", "npz"])
def test_a_piece_is_read_without_the_rest(path, version):
    WRITERS[version](path, {"egm": np.zeros((100_000, 8)), "fs": 1000})
    tracemalloc.start()
    try:
        piece = open_recording(path).read(start=50_000, stop=50_100)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert piece.shape == (100, 8)
    assert peak_bytes < 1_000_000


def test_raw_samples_by_their_options(tmp_path):
    path = tmp_path / "a.bin"
    path.write_bytes(b"abc" + struct.pack(">5h", 1, -2, 300, -32768, 9))
    layout = {"raw_offset_bytes": 3, "raw_byte_order": "big", "rate_hz": 10}
    recording = open_recording(path, raw_channels=2, scale=0.5, unit="uV", **layout)
    assert recording.read().tolist() == [[0.5, -1], [150, -16384]]
    assert "2 bytes over" in recording.warnings[0]
    for channels, cause in ((None, "its channels"), (6, "not one sample"), (10**9, "at most")):
        with pytest.raises(InputError, match=cause):
            open_recording(path, raw_channels=channels, **layout)


@pytest.mark.parametrize("version", [each for each in WRITERS if each != "v7.3"])
def test_damage_gives_clear_errors(path, version):
    described(path, version, SIGNALS[:8])
    assert survey_damage(path.read_bytes(), path, rounds=150) > 30


def test_an_unknown_number_type_is_refused(path):
    """This one byte makes SciPy 1.17's reader end the process."""
    savemat(path, {"a": np.ones((3, 3))})
    content = bytearray(path.read_bytes())
    content[176] = 200
    path.write_bytes(content)
    with pytest.raises(InputError, match="unknown type 200"):
        open_recording(path)


def test_a_cut_hdf5_file_is_refused(path):
    described(path, "v7.3")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cannot be read as MATLAB"):
        open_recording(path)
