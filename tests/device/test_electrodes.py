import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.device.files import open_recording
from eprig.device.rig.electrodes import Electrode, electrodes_of, read_electrodes
from eprig.device.rig.rig_file import BUNDLED
from eprig.hal.errors import InputError

HEADING = "name,x_mm,y_mm,z_mm\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("electrodes") / "e.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_electrodes(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("delimiter", "newline"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_files_from_spreadsheets_open(read, encoding, delimiter, newline):
    rows = ["", "Region,Name, X_mm,y_mm,z_mm,notes,,", 'Ré,"A 1",1.5,-2,3e1,new', ",B,,,", ",,,,"]
    text = newline.join(rows).replace(",", delimiter)
    assert read(text.encode(encoding)) == (
        Electrode("A 1", (1.5, -2, 30), "Ré"),
        Electrode("B", None, ""),
    )


@pytest.mark.parametrize(
    "text",
    [
        "Sock, 2 rows;;;\n\nname;x_mm;y_mm;z_mm\n#1;12,5;\u22125;1.250,0\nB;NA;NA;NA",
        "sep=|\nLabel|X (cm)|Y (cm)|Z (cm)\n# left\n#1|1.25|-0.5|125\nB",
        "electrode,x,y,z\n,[m],[m],[m]\n#1,0.0125,-0.005,1.25\nB,,,",
        "# name  x (mm)  y (mm)  z (mm)\n#1  12.5  -5  1250\nB\n\x1a",
        'name,x_cm,x_mm,y_mm,z_mm\n#1,1.25,12.5,-5,"1,250.0"\nB',
    ],
)
def test_titles_decimal_commas_and_other_units_give_the_same_positions(read, text):
    assert read(text) == (Electrode("#1", (12.5, -5, 1250)), Electrode("B", None))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no column name"),
        ("name,x,y,z\na,1,2,3", "no unit for x"),
        ("name,x_mm,y_mm,z_mm,X_MM\na,1,2,3,4", "more than one column x_mm"),
        (HEADING + "a,1,2,3\nTotal,1,2,3", "Line 3 of e.csv is a 'Total' row"),
        (HEADING, "lists no electrodes"),
        (HEADING + "a,1,2", "Line 2 of e.csv has nothing for z_mm"),
        (HEADING + "\na,1,nan,3", "Line 3 of e.csv has 'nan' for y_mm"),
        (HEADING + "a,1,5,2,3", "Line 2 of e.csv has 5 cells"),
        ("name;x_mm;y_mm;z_mm\na;1,500;2;3", "'1,500'.*decimal points"),
        ("name;x_mm;y_mm;z_mm\na;1,5;2.5;3", "'2.5' for y_mm.*one decimal mark"),
        (HEADING + ",cm,cm,cm\na,1,2,3", "two units for x"),
        (HEADING + ",1,2,3", "Line 2 of e.csv needs a printable name"),
        (HEADING + "a,1,2,3\nA,4,5,6", "Line 3 of e.csv repeats 'A', from line 2"),
        (HEADING.encode() + "Верх,1,2,3".encode("cp1251"), "e.csv:2: this is not UTF-8"),
        (b"PK\3\4\0\0", "not text"),
    ],
)
def test_a_slip_is_named_with_its_line(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_missing_file_or_a_folder_gets_a_plain_message(tmp_path):
    for path in (tmp_path, tmp_path / "none.csv"):
        with pytest.raises(InputError, match="Cannot read the electrode file"):
            read_electrodes(path)


@given(st.text('ab,;"é', min_size=1), st.tuples(*[st.floats(-1e6, 1e6)] * 3))
def test_what_a_csv_writer_wrote_is_read_back(read, name, position_mm):
    text = io.StringIO()
    csv.writer(text).writerow([name, *position_mm])
    assert read(HEADING + text.getvalue()) == (Electrode(name, position_mm),)


def test_the_tanks_electrode_file_names_its_recordings_channels(data):
    folder = data / "utah_tank_sock"
    names = [each.name for each in read_electrodes(folder / "tank_electrodes.csv")]
    assert names == [each.name for each in open_recording(folder / "tank.csv").channels]


@pytest.mark.virtual_time
def test_the_array_rig_records_a_wave_that_spreads_over_its_electrodes(start_rig):
    rig = start_rig(text=(BUNDLED / "array.toml").read_text())
    paced = rig.perform(do="pace", rate_hz=3.333, current_ma=2, duration_s=2.5)
    assert 55 < paced["ted_ms"] < 70
    recording = open_recording(paced["path"])
    array = [each for each in electrodes_of(recording) if each.position_mm]
    assert len({each.position_mm for each in array}) == 128
    assert len({each.region for each in array}) == 8
    told = {each["name"]: each for each in rig.link.rig["channels"]}
    assert all(tuple(told[each.name]["position_mm"]) == each.position_mm for each in array)
    assert all(told[each.name]["region"] == each.region for each in array)

    sync_v = recording.read(["sync"])[:, 0]
    assert sync_v.max() == pytest.approx(5, abs=0.001)
    signals_mv = recording.read([each.name for each in array])
    assert np.abs(signals_mv).max() < told["A1"]["full_scale"] / 2
    onsets = np.flatnonzero(np.diff((sync_v > 2) * 1) == 1)[3:-1]
    beat_mv = np.median([signals_mv[onset + 12 : onset + 400] for onset in onsets], axis=0)
    from_pacing_mm = [np.hypot(x, y + 7) for x, y, _ in (each.position_mm for each in array)]
    assert np.corrcoef(np.diff(beat_mv, axis=0).argmin(0), from_pacing_mm)[0, 1] > 0.95

    stranger = rig.experiment / "other.csv"
    stranger.write_text("time_s,A1\n0,1\n0.001,2\n0.002,3\n")
    assert electrodes_of(open_recording(stranger)) is None
    assert electrodes_of(open_recording(stranger.rename(rig.folder / "other.csv"))) is None
    (rig.experiment / "experiment.json").write_text("{")
    assert electrodes_of(recording) is None
    assert "its electrodes are unknown" in recording.warnings[-1]
