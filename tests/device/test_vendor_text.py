import random
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eprig.device.files import open_recording
from eprig.hal.errors import InputError

NAN = np.nan
FUZZ_ROUNDS = 150
EXPECTED_WRAP = [0.5, 1.5, 2.5, NAN, NAN, 3.5, 4.5]
LVM_TOP = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
    "X_Columns\t{}\n***End_of_Header***\t\n\t\n"
)


def lvm_segment(rows, *, steps=(0.001, 0.001), counts=None, x0=0, time="10:00:00.5", multi=False):
    tab = "\t\t" if multi else "\t"
    counts = counts or [len(rows)] * 2
    return (
        f"Channels\t2\nSamples\t{counts[0]}{tab}{counts[1]}\nDate\t2020/01/31{tab}2020/01/31\n"
        f"Time\t{time}{tab}{time}\nY_Unit_Label\tVolts{tab}mmHg\nX_Dimension\tTime{tab}Time\n"
        f"X0\t{x0:E}{tab}{x0:E}\nDelta_X\t{steps[0]:f}{tab}{steps[1]:f}\n***End_of_Header***\n"
        + ("X_Value\tA\tX_Value\tB\tComment\n" if multi else "X_Value\tA\tB\tComment\n")
        + "".join(row.replace("|", "\t") + "\n" for row in rows)
    )


def labchart_block(rows, *, second=0.0, range_a="2.000 V", interval="0.5 s"):
    return (
        f"Interval=\t{interval}\nExcelDateTime=\t{45000 + second / 86400:.16e}\t03/15/23\n"
        f"TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tA\tB\n"
        f"Range=\t{range_a}\t10.0 mV\nUnitName=\t*\tmmHg\n"
        + "".join(row.replace("|", "\t") + "\n" for row in rows)
    )


def openbci(indices, stamps_s=None, channels=8):
    stamps_s = np.zeros(len(indices)) if stamps_s is None else stamps_s
    names = "".join(f"EXG Channel {at}, " for at in range(channels))
    return (
        f"%OpenBCI Raw EXG Data\n%Number of channels = {channels}\n%Sample Rate = 250 Hz\n"
        f"Sample Index, {names}Timestamp, Marker Channel, Timestamp (Formatted)\n"
    ) + "".join(
        f"{index}, {f'{row}.5, ' * channels}{1.7e9 + stamp:.3f}, {7 * (row == 2)}, 12:00:00\n"
        for row, (index, stamp) in enumerate(zip(indices, stamps_s, strict=True))
    )


INF = (
    "Patient = X\nNumber of Channel = 2\nPoints for Each Channel = 3\n"
    "Data Sampling Rate = 977 points/second\nChannel Number  Channel Label\n1    I\n49    ABL d\n"
)
TEXTS = {
    "lvm": LVM_TOP.format("One")
    + lvm_segment(["0.000|1.5|2.5", "0.001|3.5||a\\2Cb", "0.002|5.5|6.5"])
    + lvm_segment(["0.005|7.5|8.5", "0.006|9.5|10.25"], x0=0.005),
    "lvm of two rates": LVM_TOP.format("Multi")
    + lvm_segment(
        ["0.000|1.5|0.000|7.5", "0.001|2.5|0.002|8.5", "0.002|3.5||", "0.003|4.5||"],
        steps=(0.001, 0.002),
        counts=(4, 2),
        multi=True,
    ),
    "labchart": labchart_block(["0|1.5|2.5", "0.5|3.5|NaN|#* on #2 off ", "1|5.5|6.5"])
    + labchart_block(["0|500.5|8.5", "0.5|250.5|10.25"], second=2.5, range_a="500.0 mV"),
    "bard": "[Header]\nChannels exported: 2\nSamples per channel: 3\nSample Rate: 1000Hz\n"
    "Channel #:   1\nLabel: I\nRange: 5mv \nSample rate: 1000Hz\n"
    "Channel #:   2\nLabel: HIS d\nRange: .5mv \nSample rate: 1000Hz\n\n"
    "[Data]\n16384,16384\n-32768,-32768\n0,8192\n",
    "cardiolab": "0.128 -1.316 \n0.127 2.048 \n-0.000 0.005 \n",
    "openbci": openbci([254, 255, 0, 3, 4]),
}
EXPECTED = {
    "lvm": [[1.5, 2.5], [3.5, NAN], [5.5, 6.5], [NAN] * 2, [NAN] * 2, [7.5, 8.5], [9.5, 10.25]],
    "lvm of two rates": [[1.5, 7.5], [2.5, 8.0], [3.5, 8.5], [4.5, 8.5]],
    "labchart": [
        *([1.5, 2.5], [3.5, NAN], [5.5, 6.5], [NAN] * 2, [NAN] * 2),
        *([0.5005, 8.5], [0.2505, 10.25]),
    ],
    "bard": [[2.5, 0.25], [-5, -0.5], [0, 0.125]],
    "cardiolab": [[0.128, -1.316], [0.127, 2.048], [0, 0.005]],
    "openbci": [[value] * 8 for value in (0.5, 1.5, 2.5, NAN, NAN, 3.5, 4.5)],
}
RESAVED = {
    "as written": lambda text: text.encode(),
    "marked": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "double spaced": lambda text: text.replace("\n", "\n\n").encode(),
    "decimal commas": lambda text: re.sub(r"\.(?=\d)", ",", text).encode(),
}


@pytest.fixture
def opened(tmp_path):
    def save_and_open(text, save=str.encode, inf=INF, **options):
        for name, content in (("saved.txt", text), ("saved.inf", inf)):
            (tmp_path / name).unlink(missing_ok=True)  # overwriting waits for the disk
            (tmp_path / name).write_bytes(save(content))
        return open_recording(tmp_path / "saved.txt", **options)

    return save_and_open


def names(recording):
    return [channel.name for channel in recording.channels]


def units(recording):
    return [channel.unit for channel in recording.channels]


def marks(recording):
    return [(mark.time_s, mark.text) for mark in recording.marks]


def said(recording):
    return " ".join(recording.warnings)


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("kind", TEXTS)
def test_values_however_the_file_was_saved(opened, kind, way):
    recording = opened(TEXTS[kind], RESAVED[way])
    assert_allclose(recording.read(), EXPECTED[kind], rtol=1e-12)
    assert_array_equal(recording.read([2], 1, 3), recording.read()[1:3, 1:2])
    assert "cut short" not in said(recording)


@pytest.mark.parametrize("kind", TEXTS)
def test_a_file_cut_inside_any_line_says_so(opened, kind):
    text = TEXTS[kind]
    for end in range(text.index("\n") + 1, len(text)):
        if text[:end].rstrip("\t ").endswith("\n"):
            continue
        try:
            recording = opened(text[:end])
        except InputError:
            continue
        assert "cut short" in said(recording), text[:end]


@pytest.mark.parametrize("kind", ["lvm", "bard", "cardiolab"])
def test_missing_rows_are_noticed_where_the_header_counts_them(opened, kind):
    recording = opened("".join(TEXTS[kind].splitlines(keepends=True)[:-1]))
    assert "cut short" in said(recording)
    assert_allclose(recording.read(), EXPECTED[kind][:-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [*TEXTS, "inf"])
def test_damage_gives_only_clear_errors(opened, kind):
    chance = random.Random(kind)
    scraps = [
        "",
        "\n",
        "\t",
        ",",
        "-1",
        "0",
        "nan",
        "inf",
        "1e308",
        "9" * 14,
        "1e-9",
        '"',
        "µ",
        "#",
    ]
    remedies = []
    for _ in range(FUZZ_ROUNDS):
        pieces = re.split(r"([\t\n ,])", TEXTS.get(kind, INF))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(pieces))
            pieces[at : at + chance.choice([1, 1, 1, 6])] = [chance.choice(scraps)]
        text = "".join(pieces)
        try:
            recording = opened(TEXTS["cardiolab"], inf=text) if kind == "inf" else opened(text)
            assert not np.isinf(recording.read(stop=min(recording.samples, 100))).any()
        except InputError as error:
            remedies.append(error.remedy)
    assert 0 < len(remedies) < FUZZ_ROUNDS
    assert all(remedies)


def test_lvm_units_comments_and_slower_channels(opened):
    recording = opened(TEXTS["lvm"])
    assert (recording.rate_hz, units(recording)) == (1000, ["V", "mmHg"])
    assert marks(recording) == [(0.001, "a,b")]
    mixed = opened(TEXTS["lvm of two rates"])
    assert [each.native_rate_hz for each in mixed.channels] == [None, 500]
    assert "interpolated up to 1000 Hz" in " ".join(mixed.warnings)


def test_lvm_with_commas_between_cells_and_a_special_block(opened):
    special = "***Start_Special***\n1\t2\n***End_Special***\nChannels"
    text = TEXTS["lvm"].replace("Channels", special).replace("\t", ",").replace("Tab", "Comma")
    assert_array_equal(opened(text).read(), EXPECTED["lvm"])


@pytest.mark.parametrize(
    ("time", "gap"), [("10:00:00.502", 0), ("10:00:00.505", 3), ("10:00:00.5", 1000)]
)
def test_lvm_segments_without_x_are_placed_by_their_time(opened, time, gap):
    rows = ["|1|2", "|3|4"]
    recording = opened(LVM_TOP.format("No") + lvm_segment(rows) + lvm_segment(rows, time=time))
    assert_array_equal(recording.read(["A"])[:, 0], [1, 3, *[NAN] * gap, 1, 3])
    assert ("unknown" in said(recording)) == (gap == 1000)


def test_lvm_slower_channel_under_one_heading_skips_the_padding_of_each_write(opened):
    rows = ["0.000|1|7", "0.001|2|", "0.002|3|8", "0.003|4|"]
    text = LVM_TOP.format("One") + lvm_segment(rows, steps=(0.001, 0.002), counts=(2, 1))
    assert_array_equal(opened(text).read(), [[1, 7], [2, 7.5], [3, 8], [4, 8]])


@pytest.mark.parametrize("rate_hz", [3000, 1024, 977])
def test_lvm_rounded_delta_x_yields_to_the_times_or_to_the_option(opened, rate_hz):
    rows = [f"{row / rate_hz:f}|1|2" for row in range(200)]
    timed = opened(LVM_TOP.format("One") + lvm_segment(rows, steps=[1 / rate_hz] * 2))
    assert (timed.rate_hz, timed.samples) == (rate_hz, 200)
    untimed = LVM_TOP.format("No") + lvm_segment(["|1|2"], steps=[1 / rate_hz] * 2)
    assert "--rate-hz" in said(opened(untimed))
    assert opened(untimed, rate_hz=rate_hz).rate_hz == rate_hz
    with pytest.raises(InputError, match="states a rate"):
        opened(untimed, rate_hz=rate_hz * 1.01)


def test_lvm_spectra_and_uneven_logs_are_refused(opened):
    with pytest.raises(InputError, match="not time"):
        opened(TEXTS["lvm"].replace("X_Dimension\tTime", "X_Dimension\tFrequency"))
    rows = [f"{time_s}|1|2" for time_s in (0, 0.33, 1.21, 1.53, 1.93, 2.84, 3.83, 7.96, 9.72)]
    with pytest.raises(InputError, match="even steps"):
        opened(LVM_TOP.format("One") + lvm_segment(rows, steps=(1, 1)))


def test_labchart_comments_and_units(opened):
    recording = opened(TEXTS["labchart"])
    assert (marks(recording), units(recording)) == ([(0.5, "on"), (0.5, "off")], ["V", "mmHg"])


def test_labchart_blocks_never_touch_and_need_no_time_column(opened):
    text = labchart_block(["1|2|#* go", "3|4"]) + labchart_block(["5|6"], second=1)
    assert_array_equal(opened(text).read(), [[1, 2], [3, 4], [NAN, NAN], [5, 6]])


def test_labchart_blocks_of_different_rates_are_read_one_at_a_time(opened):
    text = labchart_block(["0|1|2"]) + labchart_block(["0|5|6"], second=9, interval="1 ms")
    with pytest.raises(InputError, match="--variable 2"):
        opened(text)
    second = opened(text, variable="2")
    assert (second.rate_hz, second.read().tolist()) == (1000, [[5, 6]])


def test_bard_channel_without_a_range_in_volts_stays_in_counts_until_told(opened):
    text = TEXTS["bard"].replace(".5mv", "200mmHg")
    assert units(opened(text)) == ["mV", "unknown"]
    told = opened(text, unit="mmHg", scale=0.5)
    assert (units(told), told.read()[0].tolist()) == (["mV", "mmHg"], [2.5, 8192])
    with pytest.raises(InputError, match="no use for --scale"):
        opened(TEXTS["bard"], scale=2)


def test_cardiolab_pressure_and_missing_half(opened, tmp_path):
    recording = opened(TEXTS["cardiolab"], inf=INF.replace("ABL d", "P1 ART"))
    assert units(recording) == ["mV", "mmHg"]
    assert "P1 ART" in said(recording)
    (tmp_path / "saved.txt").unlink()
    with pytest.raises(InputError, match=r"saved\.txt is not beside it"):
        open_recording(tmp_path / "saved.inf")


def test_openbci_markers_and_losses_across_the_counters_wrap(opened):
    recording = opened(openbci([252, 253, 254, 1, 2]))
    assert_array_equal(recording.read([1])[:, 0], EXPECTED_WRAP)
    assert marks(recording) == [(2 / 250, "7")]
    daisy = opened(openbci([250, 252, 254, 4, 6], channels=16))
    assert_array_equal(daisy.read([16])[:, 0], EXPECTED_WRAP)


def test_openbci_whole_turns_lost_are_gaps_but_a_busy_pc_is_not(opened):
    samples = np.arange(1500)
    stalled_s = np.where((samples > 300) & (samples < 800), 800, samples) / 250
    assert opened(openbci(samples % 256, stalled_s)).samples == 1500
    kept = np.delete(samples, np.s_[300:820])
    values = opened(openbci(kept % 256, kept / 250)).read([1])[:, 0]
    assert_array_equal(np.flatnonzero(np.isfinite(values)), kept)


def test_openbci_ganglion_says_that_losses_go_unnoticed(opened):
    recording = opened(openbci([0, 1, 1, 2, 2], channels=4))
    assert recording.samples == 5
    assert "unnoticed" in said(recording)


def test_real_lvm(data):
    path = data / "fmt_lvm/with_empty_fields.lvm"
    recording = open_recording(path)
    assert (recording.rate_hz, names(recording)[:3]) == (1000, ["Dev0/Ai0", "Dev0/Ai2", "Untitled"])
    assert_array_equal(recording.read(), np.genfromtxt(path, delimiter="\t", skip_header=23)[:, 1:])
    assert "7 of the 100" in said(recording)


def test_real_labchart(data):
    path = data / "fmt_labchart/labchart_file.example.txt"
    recording = open_recording(path)
    rows = [line for line in path.read_text().splitlines() if line[0].isdigit()]
    values = recording.read()
    held = np.flatnonzero(np.isfinite(values[:, 0]))
    assert_array_equal(values[held], np.loadtxt(rows)[:, 1:])
    assert (recording.rate_hz, len(held), np.count_nonzero(np.diff(held) > 1)) == (100, 36000, 5)
    assert held[6000] == 137_743  # from 15:34:45.691 to 15:57:43.126
    assert units(recording)[:5] == ["V", "unknown", "mV", "cmH2O", "L/min"]
    assert marks(recording)[0] == (1.93, "INSPI")
    assert len(recording.marks) == 312


def test_real_bard(data):
    path = data / "ep_bard/bard-avnrt.txt"
    recording = open_recording(path)
    assert (recording.rate_hz, recording.samples, recording.warnings) == (1000, 3522, [])
    assert names(recording)[7:] == ["CS 9-10", "HIS d", "HIS m", "RV 1-2"]
    assert_array_equal(recording.read(), np.loadtxt(path, delimiter=",", skiprows=103) * 5 / 32768)


@pytest.mark.parametrize("name", ["prucka.txt", "prucka.inf"])
def test_real_cardiolab(data, name):
    recording = open_recording(data / "ep_prucka" / name)
    assert (recording.rate_hz, set(units(recording)), recording.warnings) == (977, {"mV"}, [])
    assert_array_equal(recording.read(), np.loadtxt(data / "ep_prucka/prucka.txt"))
    converted = np.loadtxt(data / "ep_prucka/paced.csv", delimiter=",", skiprows=1)
    assert_array_equal(recording.read(["II", "V1", "RVa"]), converted[:, 1:])


@pytest.mark.parametrize("layout", ["OpenBCI-sampleData-1", "OpenBCI_GUI-v6"])
def test_real_openbci(data, layout):
    path = data / f"fmt_openbci/{layout}-blinks-jawClench-alpha.txt"
    recording = open_recording(path)
    assert (recording.rate_hz, recording.samples, recording.warnings) == (250, 22490, [])
    assert units(recording) == ["uV"] * 8
    expected = np.loadtxt(path, delimiter=",", comments=["%", "Sample"], usecols=range(1, 9))
    assert_array_equal(recording.read(), expected)
