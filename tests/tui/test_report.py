import base64
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from eprig.device import open_experiment
from eprig.device.rig.stored_limits import limits_of
from eprig.tui.main import main
from eprig.tui.report import contents, featured, markup
from eprig.tui.report.sections import SECTIONS, log, recordings, traces
from tests.support.experiments import RATE_HZ, MadeExperiment

HOSTILE = "<script>&\"'$x^$"
OUR_TAGS = {
    *("html", "head", "meta", "style", "title", "body", "header", "nav", "main", "footer"),
    *("section", "h1", "h2", "h3", "p", "a", "strong", "code", "pre", "div", "dl", "dt", "dd"),
    *("table", "thead", "tbody", "tr", "th", "td", "figure", "img", "figcaption"),
}


class Page(HTMLParser):
    """The page as another's parser reads it. `text` and `pictures` go by section."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text, self.pictures = set(), [], {"top": ""}, {}
        self._section = "top"
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.add(tag)
        self.addresses += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "section":
            self._section = attributes["id"]
        if tag == "img":
            picture = base64.b64decode(attributes["src"].partition(",")[2])
            self.pictures.setdefault(self._section, []).append(picture)

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text[self._section] = f"{self.text.get(self._section, '')}{data}|"

    def lettering(self, section):
        roots = map(ElementTree.fromstring, self.pictures[section])
        return [each.text for root in roots for each in root.iterfind(".//{*}text")]


def beats(times_s, duration_s, seed=0):
    time_s = np.arange(duration_s * RATE_HZ) / RATE_HZ
    phases = (time_s[:, None] - np.asarray(times_s)) / 0.004
    noise = np.random.default_rng(seed).normal(0, 0.004, time_s.size)
    return (-2 * phases * np.exp(-(phases**2))).sum(axis=1) + noise


def paced(delay_ms, duration_s=4):
    stimuli_s = np.arange(0.1, duration_s - 0.3, 0.4)
    sync = np.zeros(duration_s * RATE_HZ)
    for start in np.round(stimuli_s * RATE_HZ).astype(int):
        sync[start : start + 2] = 5
    near, far = (beats(stimuli_s + ms / 1000, duration_s, ms) for ms in (20, delay_ms))
    return np.column_stack([near, far, sync])


def rhythm(rate_hz, duration_s=6):
    near, far = (beats(np.arange(0.05, duration_s, 1 / rate_hz), duration_s, n) for n in (1, 2))
    return np.column_stack([near, far, np.zeros(near.size)])


def burn(made, outcome="done", message="It ran its full time."):
    made.log("rf_started", power_w=20, duration_s=5)
    for ohms, heat in ((110, 37), (None, 50), (100, 61.5), (104, None)):
        made.sample += RATE_HZ
        made.log("rf_reading", power_w=20, impedance_ohm=ohms, temperature_c=heat)
    made.log("rf_ended", outcome=outcome, message=message, delivered_s=4.0, energy_j=80.0)


def edit_manifest(made, **keys):
    path = made.folder / "experiment.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))


@pytest.fixture
def made(tmp_path):
    return MadeExperiment(tmp_path / "study")


@pytest.fixture
def report(capsys):
    def write(*words):
        assert main(["report", *map(str, words), "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        page = Page(Path(result["path"]).read_text("utf-8"))
        page.result = result
        return page

    return write


@pytest.fixture
def undrawn(monkeypatch):
    """Keeps each figure in place of rendering it, which is most of a report's cost."""
    figures = []

    def keep(draw, *_, **__):
        figures.append(Figure())
        draw(figures[-1])
        return b"<svg/>"

    monkeypatch.setattr(markup, "render", keep)
    return figures


def finished(page):
    return not any("could not be finished" in text for text in page.text.values())


def test_a_whole_study_is_reported_and_users_text_stays_text(tmp_path, report):
    roles = {"<b>$a^$": "near", "-far": "far", "Trigger": "sync"}
    made = MadeExperiment(tmp_path / "a&amp;b", simulated=True, roles=roles)
    made.record("before", "pace", paced(60))
    made.record("before", "record", rhythm(8))
    burn(made)
    made.record("after", "pace", paced(150))
    made.record("after", "record", rhythm(5))
    made.record(HOSTILE, "burst", rhythm(5, 1))
    made.log("note", text=f"{HOSTILE}\x1b", by="eprig note (someone, pid 7)")
    made.log("trip", cause="over_temperature", message=HOSTILE)
    made.log("step_ended", do="threshold", result={"current_ma": 0.55, "reason": None})
    made.log("step_ended", do="refractory_period", result={"erp_ms": None, "reason": HOSTILE})
    curve = [{"s2_ms": 250, "delay_ms": 67.0}, {"s2_ms": 150, "delay_ms": 86.0}]
    made.log("step_ended", do="restitution", result={"curve": curve, "longest_delay_ms": 86.0})
    protocol = {"name": HOSTILE, "sha256": "0", "parameters": {}, "text": f"</pre>{HOSTILE}"}
    edit_manifest(made, subject={HOSTILE: "\ud800 心臓"}, protocols=[protocol])

    page = report(made.folder)

    assert page.result["path"] == str(made.folder / "report.html")
    assert finished(page)
    assert page.tags <= OUR_TAGS
    assert all(each.startswith(("#", "data:image/")) for each in page.addresses)
    assert {each[1:] for each in page.addresses if each[0] == "#"} == set(page.text) - {"top"}
    for section in ("top", "trips-gaps-and-warnings", "protocol-steps", "recordings", "events"):
        assert HOSTILE in page.text[section]
    assert f"</pre>{HOSTILE}" in page.text["parameters-and-versions"]
    assert "? 心臓" in page.text["top"]
    assert "a&amp;b" in page.text["top"]
    assert "<b>$a^$" in page.lettering("traces")
    assert "SIMULATED" in page.text["top"]
    assert all("SIMULATED" in page.lettering(section) for section in page.pictures)
    everything = "".join(page.text.values())
    assert not re.search(f"someone|complete|\x1b|{re.escape(str(tmp_path))}", everything)

    assert re.search(r"TED, median\|60.\d ms\|150.\d ms\|2.[45]", page.text["before-and-after"])
    assert "burn 1" in page.lettering("ted-over-time")
    assert "110 → 104 Ω|61.5 °C" in page.text["rf-delivery"]
    frequencies = re.findall(r"-far\|([\d.]+) Hz", page.text["dominant-frequency"])
    assert list(map(float, frequencies)) == pytest.approx([8, 5], abs=0.05)
    assert re.search(r"-far\|\d+\|200.0 ms\|0.00", page.text["lorenz-plots"])
    assert "threshold 0.55 mA" in page.text["protocol-steps"]
    assert "Restitution" in page.lettering("protocol-steps")
    assert "positions" in page.text["not-in-this-report"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text(st.sampled_from("<>&\"'/;#` a!-")), st.text(st.characters(), max_size=5))
def test_any_text_stays_text(text, anything):
    source = markup.tag("p", text, title=text + markup.printable(anything)).source
    page = Page(source.encode().decode())
    assert page.tags == {"p"}
    assert page.text["top"].replace("|", "") == text


def test_an_empty_experiment_says_why_each_section_is_missing(made, report):
    page = report(made.folder)
    assert finished(page)
    assert not page.pictures
    assert "SIMULATED" not in "".join(page.text.values())
    assert "heart 1" in page.text["top"]
    for reason in ("There is no burn", "No burn is logged", "Nothing was recorded"):
        assert reason in page.text["not-in-this-report"]


def test_nothing_is_overwritten_unless_asked(made, report, capsys):
    def name(*words):
        return Path(report(made.folder, *words).result["path"]).name

    assert [name(), name(), name()] == ["report.html", "report-2.html", "report-3.html"]
    (mine := made.folder / "report.html").write_text("mine")
    for words in ([mine], [made.folder / "experiment.json", "--overwrite"], [mine / "a.html"]):
        assert main(["report", str(made.folder), "--out", *map(str, words)]) == 2
    assert mine.read_text() == "mine"
    assert name("--overwrite") == "report.html"
    assert mine.read_text().startswith("<!DOCTYPE html>")


def test_a_crash_and_a_dead_channel_are_named_first_and_spoil_nothing(made, report, undrawn):
    made.log("controller_started")
    signals = rhythm(8, 8)
    signals[:, 0] = 0
    signals[100:200] = np.nan
    header = made.record("", "record", signals)
    made.log("gap", samples=100, cause="the DAQ stalled")
    made.log("rf_started", power_w=20, duration_s=5)
    data = header.with_suffix(".dat")
    data.write_bytes(data.read_bytes()[:-1001])
    with (made.folder / "events.jsonl").open("a") as events:
        events.write('{"kind": "rf_en')

    page = report(made.folder)

    assert finished(page)
    assert list(page.text)[1] == "trips-gaps-and-warnings"
    for words in ("100 samples were lost", "torn", "burn 1 was never", "no orderly end", "(A) in"):
        assert words in page.text["trips-gaps-and-warnings"]
    assert any(data.name in each or header.name in each for each in page.result["warnings"][1:-1])
    assert re.search(r"\|B\|(8.0|7.9)\d Hz", page.text["dominant-frequency"])
    assert "|A|" not in page.text["dominant-frequency"]


def test_a_section_that_fails_says_why_and_costs_no_other(made, report, undrawn):
    made.log("step_ended", do="restitution", result={"curve": [{}], "longest_delay_ms": 86.0})
    made.log("train_started", duration_s="long")
    made.record("", "record", rhythm(8))
    burn(made)
    page = report(made.folder)
    assert "longest delay 86.0 ms" in page.text["protocol-steps"]
    assert "could not be finished: KeyError" in page.text["protocol-steps"]
    assert "Protocol steps" in page.text["trips-gaps-and-warnings"]
    assert {"rf-delivery", "traces", "events"} <= set(page.text)


def test_a_long_experiment_says_what_is_left_out_and_keeps_its_trip(
    made, report, undrawn, monkeypatch
):
    monkeypatch.setattr(contents, "MOST_COMPARED", 2)
    monkeypatch.setattr(recordings, "MOST_LISTED", 5)
    monkeypatch.setattr(log, "MOST_SHOWN", 10)
    for delay_ms in (100, 100, 100, 60, 60):
        made.record("", "pace", paced(delay_ms, 2))
    for number in range(9):
        burn(made, *(("tripped", "Too hot.") if number == 5 else ()))
    made.record("", "pace", paced(120, 2))
    for number in range(40):
        made.log("warning", message=f"Warning {number}.")
    made.log("trip", message="The last straw.")

    page = report(made.folder)

    assert re.search(r"TED, median\|60.\d ms", page.text["before-and-after"])
    assert "3 recordings furthest" in page.text["before-and-after"]
    assert "1 recording." in page.text["recordings"]
    assert "Of 9 burns, 4 are drawn" in page.text["rf-delivery"]
    assert "Burn 6" in [axes.get_ylabel() for figure in undrawn for axes in figure.axes]
    assert "25 more" in page.text["trips-gaps-and-warnings"]
    assert "49 events" in page.text["events"]
    for section in ("trips-gaps-and-warnings", "events"):
        assert "The last straw." in page.text[section]


def test_rf_is_drawn_against_the_limits_of_its_own_rig(made, report, undrawn):
    burn(made)
    limits = "[limits.rf]\nmax_power_w = 33\nmax_temperature_c = 65\nmax_impedance_rise_ohm = 7"
    edit_manifest(made, rig={"name": "bench", "text": limits})
    report(made.folder)
    drawn = [[list(line.get_ydata()) for line in axes.lines[1:]] for axes in undrawn[0].axes]
    assert drawn == [[[33, 33]], [[90, 90], [117, 117, 107, 107]], [[65, 65]]]
    for broken in ("[limits.rf]\nmax_power_w = -1", "limits = 3", "limits = "):
        edit_manifest(made, rig={"name": "bench", "text": broken})
        assert limits_of(open_experiment(made.folder)) is None


GRID_RIG = """
name = "grid"
rate_hz = 1000
[daq]
driver = "intan-rhx"
command_port = 5000
[[grids]]
name = "A"
region = "<left>"
first_input = 0
columns = 3
rows = 3
position_mm = [0, 0, 0]
column_step_mm = [3, 0, 0]
row_step_mm = [0, 3, 0]
"""


def test_placed_electrodes_are_mapped_and_summed_up_without_the_dead_one(tmp_path, report, undrawn):
    made = MadeExperiment(tmp_path / "grid", roles={f"A{n}": "other" for n in range(1, 10)})
    edit_manifest(made, rig={"name": "grid", "text": GRID_RIG})
    times_s = np.arange(0.05, 4, 0.2)
    signals = np.column_stack([beats(times_s + 0.005 * (n % 3), 4, n) for n in range(9)])
    signals[:, 4] = 0
    made.record("", "record", signals)

    page = report(made.folder)

    assert finished(page)
    assert len(page.pictures["maps"]) == 3
    assert re.search(r"<left>\|8\|(5.0|4.9)\d ±", page.text["maps"])
    assert "No DF: A5" in page.text["maps"]
    assert "6 of the 9 channels" in page.text["traces"]


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 100])
def test_one_recording_is_reported_beside_itself(tmp_path, report, undrawn, rate_hz):
    path = tmp_path / "-made.csv"
    signals = rhythm(5)[2 :: RATE_HZ // rate_hz, :2]
    np.savetxt(path, signals, "%.4f", ",", header="CS12,CS34", comments="")
    page = report(path, "--rate-hz", rate_hz)
    assert page.result["path"] == str(tmp_path / "-made-report.html")
    assert finished(page)
    assert re.search(r"CS34\|(5.0|4.9)\d Hz", page.text["dominant-frequency"])
    assert "needs an experiment" in page.text["not-in-this-report"]


def test_a_new_section_needs_only_its_function(made, report, monkeypatch):
    monkeypatch.setitem(SECTIONS, "Dipoles", lambda found: [markup.note(found.name)])
    assert report(made.folder).text["dipoles"] == "Dipoles|study|"


@pytest.mark.parametrize("size", [1601, 15_000, 60_001])
def test_a_thinned_trace_keeps_its_spikes_and_gaps(size):
    signal = np.zeros(size)
    signal[[7, 900, -1]] = 3, np.nan, -2
    places = traces._extremes(signal)
    assert {7, 900, size - 1} <= set(places)
    assert places.size <= 1600


def test_a_spread_keeps_both_ends():
    assert featured.spread(range(101), 3) == [0, 50, 100]
    assert featured.spread(range(5), 0) == []
