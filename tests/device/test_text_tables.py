import random
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eprig.device.files import open_recording
from eprig.device.files.tables import spool, timeline
from eprig.device.rig.electrodes import read_electrodes
from eprig.device.text import text_file, toml_file
from eprig.hal.errors import InputError

NAN = np.nan
ROWS = "0.000,1.5,-2\n0.002,1250.25,4\n0.004,5,6\n0.006,7,8\n"
CLEAN = "time_s,a,b\n" + ROWS
VALUES = [[1.5, -2], [1250.25, 4], [5, 6], [7, 8]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_first_column(heading, firsts):
    rests = [row.partition(",")[2] for row in ROWS.splitlines()]
    return heading + "\n" + "".join(f"{a},{b}\n" for a, b in zip(firsts, rests, strict=True))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "a.txt"

    def saved(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_reads_the_same_wherever_its_blocks_are_cut(saved, monkeypatch, codec, mark):
    content = (mark + "time,µV Re\u0301gion\r\n1\r2\n\r\n3\r\n\x1a").encode(codec)
    assert text_file.head_text(content).startswith("time,µV")
    for size in range(8, 30):
        monkeypatch.setattr(text_file, "_BLOCK_BYTES", size)
        assert list(text_file.TextFile(saved(content)).lines()) == [
            "time,µV Région",
            "1",
            "2",
            "",
            "3",
        ]


def test_a_code_page_is_guessed_aloud_or_given(saved):
    western = open_recording(saved(("time_s,é (µV),b\n" + ROWS).encode("cp1252")))
    assert (western.channels[0].name, western.channels[0].unit) == ("é", "uV")
    assert "--encoding" in western.warnings[0]
    given = open_recording(saved(("time_s,心房,b\n" + ROWS).encode("cp932")), encoding="cp932")
    assert (given.channels[0].name, given.warnings) == ("心房", [])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " | "),
        "sep=^\n" + CLEAN.replace(",", "^"),
        GERMAN,
        GERMAN.replace(";", " "),
        GERMAN.replace(";", "\t").replace("1250", "1.250"),
        GERMAN.replace("1250", "1\u202f250").replace("-", "\u2212"),
        "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
        CLEAN.replace("1250.25", '"1,250.25"'),
        "Heart 3, left atrium\nTime,12:30:00\nGain,1000\n,,\n" + CLEAN,
        "2024\n" + CLEAN,
        "# saved, by, hand\n# " + CLEAN.replace("0.004", "# drug in\n0.004"),
        "time_s,a,b\n# saved, by, hand\n" + ROWS,
        "Time,a,b\ns,mV,mV\n" + ROWS,
        "Time,a,b\n(sec),(mV),(mV)\n" + ROWS.replace("\n", ",,\n"),
        "Time (s)  a (mV)  b (mV)\n" + ROWS.replace(",", " "),
        ",Atrium,Atrium\n" + CLEAN,
        ",time_s,a,b\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.splitlines())),
        "time_s,a,b\n" + "".join(f'"{n}",{row}\n' for n, row in enumerate(ROWS.splitlines(), 1)),
        "time_s,,a,b\n" + "".join(row.replace(",", ",,", 1) for row in ROWS.splitlines(True)),
        CLEAN.replace("0.004", "time_s,a,b\n0.004"),
        CLEAN.replace("\n", "\r\r\n") + "\0\0\0",
        with_first_column("t [µs],a,b", [0, 2000, 4000, 6000]),
        with_first_column(
            "'Elapsed time','a','b'\n'm:ss.mmm','mV','mV'", [f"'0:00.00{n}'" for n in "0246"]
        ),
        with_first_column(
            "Time,a (mV),b (mV)", ["23:59:59.996", "23:59:59.998", "00:00:00", "00:00:00.002"]
        ),
        with_first_column("at,a [mV],b [mV]", [f"2024-03-01T10:00:00.00{n}Z" for n in "0246"]),
    ],
)
def test_a_table_however_saved_reads_like_the_clean_one(saved, content):
    recording = open_recording(saved(content))
    assert (recording.rate_hz, recording.warnings) == (500, [])
    assert [(each.name, each.unit) for each in recording.channels] == [("a", "mV"), ("b", "mV")]
    assert recording.read().tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "flag", "options", "values"),
    [
        ("a,b\n,\n1,2\n", "--rate-hz", {"rate_hz": 500}, [[NAN, NAN], [1, 2]]),
        ("0,1,2\n5,3,1\n", "--rate-hz", {"rate_hz": 500}, [[0, 1, 2], [5, 3, 1]]),
        (CLEAN.replace("time_s", "Time"), "--time-unit", {"time_unit": "s"}, VALUES),
        (ROWS, "--time-unit", {"time_unit": "s"}, VALUES),
        (ROWS, "--rate-hz", {"rate_hz": 500}, VALUES),
        ("a\n1,5\n2,5\n", "--decimal", {"decimal": ",", "rate_hz": 500}, [[1.5], [2.5]]),
        ("t_ms;a\n0;1,250\n2;3\n", "--decimal", {"decimal": ","}, [[1.25], [3]]),
        ("t_ms;a\n0;1.250\n2;3\n", "--decimal", {"decimal": ","}, [[1250], [3]]),
        ("t_ms\ta\n0\t1,250\n2\t3\n", "--decimal", {"decimal": "."}, [[1250], [3]]),
        ("a,b\n1,2\n,\n3,4\n,\n", "--rate-hz", {"rate_hz": 500}, [[1, 2], [NAN, NAN], [3, 4]]),
        (
            "sample,a\n1,7\n2,7\n3,7\n4,7\n5,7\n6,7\n8,9\n",
            "--rate-hz",
            {"rate_hz": 500},
            [[7]] * 6 + [[NAN], [9]],
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(saved, content, flag, options, values):
    with pytest.raises(InputError, match=flag):
        open_recording(saved(content))
    recording = open_recording(saved(content), **options)
    assert recording.rate_hz == 500
    np.testing.assert_array_equal(recording.read(), values)


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("# Units: V\ntime_s,1,2", "V"),
        ("s,µV,µV\ntime_s,1,2", "uV"),
        ("x-axis,1,2\nsecond,Volt,Volt", "V"),
    ],
)
def test_a_unit_stated_anywhere_in_the_heading_is_used(saved, heading, unit):
    recording = open_recording(saved(f"{heading}\n{ROWS}"))
    assert [(each.name, each.unit) for each in recording.channels] == [("1", unit), ("2", unit)]
    assert (recording.rate_hz, recording.read().tolist()) == (500, VALUES)


def test_units_are_stated_given_or_unknown(saved):
    path = saved("a_uV,b (Volts),CS (distal)\n1,2,3.5\n")
    assert [each.unit for each in open_recording(path, rate_hz=1).channels] == [
        "uV",
        "V",
        "unknown",
    ]
    assert [each.unit for each in open_recording(path, rate_hz=1, unit="mV").channels] == [
        "uV",
        "V",
        "mV",
    ]
    assert open_recording(path, rate_hz=1, scale=2).read().tolist() == [[2, 4, 7]]


@pytest.mark.parametrize(
    "cell", ["NA", "n/a", "NaN", "#N/A", "#DIV/0!", "-", "null", "-1.#IND", "inf"]
)
def test_a_cell_without_a_value_is_a_gap(saved, cell):
    recording = open_recording(saved(CLEAN.replace("1.5", cell)))
    np.testing.assert_array_equal(recording.read(["a"])[:, 0], [NAN, 1250.25, 5, 7])
    assert "(1 of them)" in recording.warnings[0]


def test_notes_and_a_torn_last_line_are_left_out_aloud(saved):
    content = "time_s,a,b,Comment\n" + ROWS.replace(",4\n", ',4,"drug, in"\n') + "0.008,1"
    recording = open_recording(saved(content))
    assert recording.read().tolist() == VALUES
    assert "cut short" in recording.warnings[0]
    assert "'Comment'" in recording.warnings[1]


def test_a_rate_slightly_off_is_not_taken_for_uneven_times(saved):
    path = saved("time_s,a\n" + "".join(f"{n / 995:.6f},1\n" for n in range(2000)))
    with pytest.raises(InputError, match="states a rate of 995 Hz"):
        open_recording(path, rate_hz=1000)


def test_sweeps_are_kept_apart(saved):
    recording = open_recording(saved(CLEAN + CLEAN))
    np.testing.assert_array_equal(recording.read(), [*VALUES, [NAN, NAN], *VALUES])
    assert "2 sweeps" in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("0.004", "0"), "backwards"),
        (CLEAN.replace("1.5", "about 1.5"), "Line 2 .* 'about 1.5'"),
        (CLEAN.replace("1250.25", "1_250"), "Line 3 .* '1_250'"),
        (GERMAN.replace("1250,25", "12.5"), "Line 3 .* '12.5'.*--decimal"),
        (CLEAN.replace(".", ","), "Line 2 .* 5 cells"),
        ("time_s;a\n0;1,234\n0.001;2,345\n", "Line 2 .* '1,234'.*--decimal"),
        ("time_s,a,time_s,b\n0,1,5,2\n0.1,1,5.2,2\n", "several columns 'time_s'"),
        ("Dear all,\nthe rig is free today.\n", "not a table of numbers"),
    ],
)
def test_a_slip_is_refused_and_never_read_as_something_else(saved, content, words):
    with pytest.raises(InputError, match=words):
        open_recording(saved(content))


def test_times_of_six_significant_digits_and_jittered_times_are_even_steps(saved):
    rounded = "time_s,a\n" + "".join(f"{99 + n / 2000:g},1\n" for n in range(6000))
    recording = open_recording(saved(rounded))
    assert (recording.rate_hz, recording.samples) == (2000, 6000)
    times_s = np.sort(np.arange(2000) + np.random.default_rng(1).uniform(0, 4, 2000)) / 500
    path = saved("time_s,a\n" + "".join(f"{each:.6f},1\n" for each in times_s))
    with pytest.raises(InputError, match="--rate-hz"):
        open_recording(path)
    recording = open_recording(path, rate_hz=500)
    assert recording.samples == 2000
    assert "uneven" in recording.warnings[-1]


@settings(max_examples=15)
@given(st.integers(1, 1400), st.integers(0, 90), st.integers(0, 1500), st.integers(0, 1500))
def test_a_table_read_in_pieces_from_disk_equals_the_whole(saved, first_lost, lost, start, stop):
    expected = np.arange(3000.0).reshape(-1, 2) % 97
    expected[first_lost : first_lost + lost] = NAN
    rows = [f"{n / 977:.5f},{a},{b}\n" for n, (a, b) in enumerate(expected.tolist()) if a >= 0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_file, "_BLOCK_BYTES", 5000)
        patch.setattr(spool, "_MOST_BYTES_IN_MEMORY", 1000)
        patch.setattr(timeline, "_PIECE_ROWS", 400)
        recording = open_recording(saved("time_s,a,b\n" + "".join(rows)))
    start, stop = sorted([start, stop])
    assert (recording.rate_hz, recording.samples) == (977, 1500)
    np.testing.assert_array_equal(
        recording.read(["b", "a"], start, stop), expected[start:stop, ::-1]
    )


def test_toml_survives_a_windows_editor(saved):
    typed = 'name\u00a0=\u00a0"Größe\u00a02"\rpower_w = 2.5 # '.encode(
        "cp1252"
    ) + "Мощность".encode("cp1251")
    read = toml_file.read_text(saved(typed + b"\r\x1a"), "protocol")
    assert toml_file.parse(read, "p", 1) == {"name": "Größe 2", "power_w": 2.5}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("name = \u201cBench\u201d", "curly quote"),
        ('name = "Bench\u201d', "curly quote"),
        ("x_mm = \u20135", "plain minus"),
        ("power_w = 2,5", "2,5 with a decimal point"),
        ('folder = "C:\\Users\\lab"', "single quotes"),
        ("power_w \uff1d 2", "FULLWIDTH EQUALS SIGN"),
    ],
)
def test_what_a_word_processor_did_to_toml_is_named(line, words):
    with pytest.raises(InputError, match=f"line 2.*{words}"):
        toml_file.parse(f"a = 1\n{line}\nb = 2\n", "p", 1)


@pytest.mark.filterwarnings("error")
def test_mangled_text_reads_or_is_refused_plainly(saved):
    chance = random.Random(1)
    clocked = with_first_column("Time,a,b\ns,V,V", [f"2024-03-01 10:00:00.00{n}" for n in "0246"])
    cases = [
        *((each, open_recording) for each in (CLEAN, GERMAN, clocked, CLEAN + CLEAN)),
        (ROWS.replace(",", " "), lambda path: open_recording(path, rate_hz=500, scale=1e9).read()),
        ("a\n1\n2\n", lambda path: open_recording(path, rate_hz=500, decimal=",").read()),
        ("name;x;y;z\n;cm;cm;cm\na;1,5;2;3\n", read_electrodes),
        ('a = "b"\nc = 1\n', lambda path: toml_file.parse(toml_file.read_text(path, ""), "", 1)),
    ]
    noise = [*'0019.,;\t \n\n\r"#-e:()\0\x1a\xa0\xff', "1e308", "1e-320", "NA", "sep=", "time", ""]
    outcomes = set()
    for _ in range(600):
        content, read = chance.choice(cases)
        for _ in range(chance.randint(1, 4)):
            at = chance.randint(0, len(content))
            content = content[:at] + chance.choice(noise) + content[at + chance.choice([0, 1, 9]) :]
        try:
            read(saved(content.encode(chance.choice(["latin-1", "utf-8", "utf-16"]))))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_round_brackets_that_are_no_known_unit_bring_a_warning(saved):
    recording = open_recording(saved("time_s,flow (L/s),force (dyn)\n" + ROWS))
    assert [(each.name, each.unit) for each in recording.channels] == [
        ("flow", "L/s"),
        ("force (dyn)", "mV"),
    ]
    assert "'force (dyn)' is taken to be in mV" in " ".join(recording.warnings)


@pytest.mark.parametrize(
    "prose",
    [
        "Heart 3 was hung at 9\nThen 2 burns of 20 W followed, and it was taken down.\n",
        "Doses\n\nstep dose\n1 0.5\n2 0.7\n\nThe second dose was given late.\n",
    ],
)
def test_no_rate_is_asked_for_what_is_no_recording(saved, prose):
    with pytest.raises(InputError) as refusal:
        open_recording(saved(prose))
    assert "--rate-hz" not in str(refusal.value)


def test_the_notes_beside_a_physionet_matlab_file_point_to_it(data):
    with pytest.raises(InputError, match=r"Name iaf1_afwm\.mat"):
        open_recording(data / "iafdb/iaf1_afwm.info")


def test_reading_a_rig_or_a_protocol_loads_no_numpy():
    script = (
        "import sys; from eprig.device.protocol import library; "
        "from eprig.device.rig import rig_file; rig_file.read_rig_text(rig_file.SIMULATED_RIG); "
        "library.load('demo'); "
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
