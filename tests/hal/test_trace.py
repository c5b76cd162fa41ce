"""The byte trace tells what crossed each link, stays bounded, and holds nothing up."""

import ast
import os
import re

import pytest

from eprig.device.client.launch import Options, private_controller
from eprig.hal import check_conformance
from eprig.hal.drivers.paramount import ParamountMf
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from eprig.hal.transport import trace
from tests.hal.specimens import find_specimens
from tests.support.waiting import wait_until


@pytest.fixture
def log(tmp_path):
    yield tmp_path / "guard.log"
    trace.stop()


def carried(log, direction):
    rows = (line.split("\t") for line in log.read_text().splitlines())
    return b"".join(
        ast.literal_eval(f"b{row[3]}") if row[3][0] in "'\"" else bytes.fromhex(row[3])
        for row in rows
        if row[2] == direction and len(row) == 4
    )


def test_it_holds_exactly_the_bytes_that_reached_the_instrument(bench, log):
    bench.plug(ParamountEmulator())
    generator = bench.driver(ParamountMf)
    trace.start(log)
    generator.connect()
    generator.prepare(30, 10)
    bench.sleep(0.01)
    trace.stop()
    assert carried(log, ">") == bench.heard
    assert b"PT-MF" in carried(log, "<")
    before = log.read_text()
    generator.close()
    assert log.read_text() == before


def test_any_bytes_can_be_read_back(log):
    pieces = [bytes([first, second]) for first in range(256) for second in b"\0\t\n'\\a"]
    trace.start(log)
    for piece in pieces:
        trace.note("link", ">", piece)
    trace.stop()
    assert carried(log, ">") == b"".join(pieces)


@pytest.mark.parametrize(
    ("driver", "lines"),
    [
        ("intan-rhx", [">\t'get type", "<\t'Return: Type", "waveform port\t<\t08 7a f0 2e"]),
        ("modem-lines", ["< CTS 1", "< DSR 0", "RTS 1 DTR 1", "error "]),
        ("scpi-generator", ["\topen usbsim", "\t>\t01 ", "\t<\t02 ", "error ", "\tclose"]),
    ],
)
def test_every_kind_of_link_is_traced(log, driver, lines):
    trace.start(log)
    check_conformance(next(s for s in find_specimens() if s.driver == driver), "replug")
    trace.stop()
    assert [line for line in lines if line not in log.read_text()] == []


def test_the_start_and_the_end_are_kept_within_the_bound(log, monkeypatch):
    monkeypatch.setattr(trace, "FILE_BYTES", 1000)
    trace.start(log)
    for number in range(500):
        trace.note("link", f"line {number}")
    trace.note("link", "<", bytes(5000))
    trace.stop()
    assert len(list(log.parent.iterdir())) == 3
    assert "started by pid" in log.with_name("guard.first.log").read_text()
    previous = log.with_name("guard.previous.log").read_text()
    assert "and 904 more bytes" in previous
    assert "line 400" not in previous + log.read_text()


def test_a_stalled_disk_loses_counted_lines_and_blocks_nobody(log, monkeypatch):
    monkeypatch.setattr(trace, "MOST_WAITING", 10)
    monkeypatch.setattr(trace, "LAST_WRITES_S", 20)
    os.mkfifo(log)  # opening it waits for a reader
    trace.start(log)
    for _ in range(100):
        trace.note("link", "sent")
    reader = os.open(log, os.O_RDONLY | os.O_NONBLOCK)
    trace.stop()
    text = os.read(reader, 65536).decode()
    os.close(reader)
    assert text.count("sent") <= 10
    assert text.count("sent") + int(re.search(r"lost (\d+)", text)[1]) == 100


@pytest.mark.virtual_time(tissue=False)
def test_a_controller_and_its_guard_both_trace_when_asked(tmp_path):
    options = Options(simulated=True, trace=True, data=str(tmp_path))
    with private_controller(options) as (home, _):
        for name, text in (("controller", "DAQ\t>\t'info 0"), ("guard", "thermometer\t<")):
            file = home.trace / f"{name}.log"
            wait_until(lambda file=file, text=text: file.exists() and text in file.read_text())
