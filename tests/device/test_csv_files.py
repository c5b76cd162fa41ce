import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.files import open_recording
from eprig.device.files.tables.time_column import fit_clock
from eprig.hal.errors import InputError

CLEAN = "time_s,a,b\n0.000,1,2\n0.002,3,4\n0.004,5,6\n"


@pytest.fixture
def open_text(tmp_path):
    def open_text(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return open_recording(tmp_path / "a.csv", **options)

    return open_text


@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [("ep_prucka/paced", 977), ("iafdb/iaf5_flutter", 1000), ("utah_tank_sock/tank", 1000)],
)
def test_public_files_have_their_stated_rate_and_numpys_values(data, name, rate_hz):
    recording = open_recording(data / f"{name}.csv")
    assert (recording.rate_hz, recording.warnings) == (rate_hz, [])
    expected = np.loadtxt(data / f"{name}.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_array_equal(recording.read(), expected)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace("\n", "\r"), "utf-8"),
        ("\n" + CLEAN.replace("\n", "\n\n,,\n"), "utf-8"),
        (CLEAN.replace("\n", ",\n"), "utf-8"),
        ('"a", b,Time (ms)\n1,2,0\n3,4,2\n5,6,4', "utf-8"),
    ],
)
def test_a_resaved_file_reads_like_the_clean_one(open_text, text, encoding):
    recording = open_text(text, encoding)
    assert (recording.rate_hz, recording.warnings) == (500, [])
    assert [(each.name, each.unit) for each in recording.channels] == [("a", "mV"), ("b", "mV")]
    assert recording.read().tolist() == [[1, 2], [3, 4], [5, 6]]


def test_jumps_in_time_and_blank_cells_are_gaps(open_text):
    recording = open_text(CLEAN + "0.010,7,\n0.012,9,10\n")
    np.testing.assert_array_equal(recording.read(["a"])[:, 0], [1, 3, 5, np.nan, np.nan, 7, 9])
    np.testing.assert_array_equal(recording.read(["b"], 4, 7)[:, 0], [np.nan, np.nan, 10])
    assert "2 samples are missing" in recording.warnings[0]


def test_a_blank_line_in_a_lone_column_keeps_later_samples_in_place(open_text):
    recording = open_text("a (uV)\n1\n\n3\n\n", rate_hz=250)
    np.testing.assert_array_equal(recording.read()[:, 0], [1, np.nan, 3])
    assert (recording.rate_hz, recording.channels[0].unit) == (250, "uV")


@given(
    rate_hz=st.sampled_from([250, 360, 977, 976.5625, 1000, 2000, 2048]),
    decimals=st.integers(4, 9),
    first_lost=st.integers(1, 9000),
    lost=st.integers(0, 500),
)
def test_rounded_times_give_the_true_rate_and_the_true_gap(rate_hz, decimals, first_lost, lost):
    positions = np.delete(np.arange(10_000), np.s_[first_lost : first_lost + lost])
    clock = fit_clock(np.round(positions / rate_hz, decimals))
    assert clock.rate_hz == pytest.approx(rate_hz, rel=0 if rate_hz % 1 == 0 else 2e-5)
    np.testing.assert_array_equal(clock.positions, positions)


@pytest.mark.parametrize("rate_hz", [800, 977, 2000])
def test_times_rounded_to_a_whole_step_are_not_gaps_and_say_so(open_text, rate_hz):
    recording = open_text("time_s,a\n" + "".join(f"{n / rate_hz:.3f},1\n" for n in range(5000)))
    assert (recording.rate_hz, recording.samples) == (rate_hz, 5000)
    assert "rounded" in recording.warnings[0]


def test_scattered_lost_samples_are_not_taken_for_rounding():
    positions = np.delete(np.arange(5000), [40, 90, 700, 4000])
    clock = fit_clock(positions / 1000)
    assert clock.rate_hz == 1000
    np.testing.assert_array_equal(clock.positions, positions)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no samples"),
        ("time_s,a\n", "no samples"),
        ("a,b\n1,2\n", "--rate-hz"),
        ("time,a\n0,1\n1,2\n", "--rate-hz"),
        ("0,1\n1,2\n", "two numbers or one.*--decimal"),
        ("time_s\n0\n1\n", "only times"),
        (CLEAN + "0.006,7\n", "Line 5 .* 2 cells"),
        (CLEAN + "0.006,7,x\n", "Line 5 .* 'x'"),
        (CLEAN + "0.001,7,8\n", "backwards after 0.004 s"),
        (CLEAN + "0.004,7,8\n", "even steps"),
        (CLEAN + ",7,8\n", "no valid time"),
        (CLEAN + "999999,7,8\n", "Split the file"),
        ("\0\1", "not in a format"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_with_the_cause(open_text, text, message):
    with pytest.raises(InputError, match=message):
        open_text(text)


def test_a_rate_that_the_times_contradict_is_refused(open_text):
    with pytest.raises(InputError, match="states a rate of 500 Hz"):
        open_text(CLEAN, rate_hz=250)


@settings(max_examples=200)
@given(st.text('0123456789.,\n-e" ', max_size=12), st.integers(0, len(CLEAN)))
def test_a_mangled_file_reads_or_is_refused_plainly(tmp_path_factory, noise, place):
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_text(CLEAN[:place] + noise + CLEAN[place:])
    try:
        recording = open_recording(path)
    except InputError:
        return
    assert 0 < recording.rate_hz < np.inf
    assert recording.read(None, 0, 1).shape == (1, len(recording.channels))
