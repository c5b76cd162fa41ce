"""The RHX codec, and the driver against the emulator on loopback ports that it picks itself."""

import socket
import struct
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eprig.hal.codecs import intan as codec
from eprig.hal.drivers import intan
from eprig.hal.errors import InputError, InstrumentError, SamplesLost
from eprig.hal.instruments import Identity
from eprig.hal.sim.emulators.intan import RhxEmulator
from eprig.hal.sim.emulators.intan_ports import RhxPorts
from eprig.hal.transport import tcp_link
from tests.hal.bench import say

WIRED = [2001, 130, 5, 0]  # not in the stream's order


def block(first, *raw):
    frames = (struct.pack(f"<I{len(raw)}H", (first + n) % 2**32, *raw) for n in range(128))
    return bytes.fromhex("08 7A F0 2E") + b"".join(frames)


def ask(rhx, text):
    return say(rhx, text.encode()).decode()


def test_the_worked_block_is_read_and_written():
    worked = block(0, 37896, 27640)
    assert worked.startswith(bytes.fromhex("08 7A F0 2E 00 00 00 00 08 94 F8 6B 01 00 00 00"))
    assert len(worked) == 1028
    microvolts = codec.RhxDecoder([0, 1]).decode(worked) * codec.volts_per_count(0) * 1e6
    assert microvolts == pytest.approx(np.tile([999.96, -999.96], (128, 1)))

    rhx = RhxEmulator(2000, [0])
    rhx.waveform_status = "Connected"
    ask(rhx, "set a-001.tcpdataoutputenabled true;SET A-000.TCPDataOutputEnabled True;")
    ask(rhx, "set runmode run;")
    volts = np.resize([999.96e-6, -999.96e-6], len(rhx.inputs))
    rhx.feed(0, 0.6, lambda offsets_s: np.tile(volts, (len(offsets_s), 1)))
    assert not rhx.waveform, "a write holds ten blocks by default"
    rhx.feed(0.6, 0.7, lambda offsets_s: np.tile(volts, (len(offsets_s), 1)))
    assert rhx.waveform == b"".join(block(896 + 128 * n, 37896, 27640) for n in range(10))


@given(st.integers(0, 2**32 - 1) | st.just(2**31 - 200) | st.just(2**32 - 200), st.data())
def test_any_split_and_any_first_timestamp_give_the_same_samples(first, data):
    raw = data.draw(st.lists(st.integers(0, 65535), min_size=3, max_size=3))
    wire = b"".join(block(first + 128 * n, *raw) for n in range(3))
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(wire)), max_size=6))), len(wire)]
    stream = codec.RhxDecoder([2001, 3, 200])
    scans = np.concatenate(
        [stream.decode(wire[cuts[n] : cuts[n + 1]]) for n in range(len(cuts) - 1)]
    )
    assert scans.tolist() == [[raw[2] - 32768, raw[0] - 32768, raw[1] - 32768]] * 384


def test_a_byte_at_a_time_gives_every_sample():
    stream, wire = codec.RhxDecoder([0]), block(5, 32769) + block(133, 32770)
    scans = np.concatenate([stream.decode(bytes([byte])) for byte in wire])
    assert scans[:, 0].tolist() == [1] * 128 + [2] * 128


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (block(256, 1), "skipped 128 samples"),
        (block(0, 1), "restarted its count"),
        (block(128, 1, 2), "out of step"),
        (block(128, 1)[1:] + b"\0", "out of step"),
    ],
    ids=["gap", "restart", "wider", "lost byte"],
)
def test_good_blocks_are_kept_and_a_bad_one_is_never_handed_on(bad, words):
    stream = codec.RhxDecoder([0])
    assert len(stream.decode(block(0, 1) + bad)) == 128
    with pytest.raises(InstrumentError, match=words):
        stream.decode(b"")


def test_a_jump_in_the_timestamps_is_counted_and_costs_no_other_sample():
    stream = codec.RhxDecoder([0])
    assert len(stream.decode(block(0, 1) + block(300, 1))) == 128
    with pytest.raises(SamplesLost) as lost:
        stream.decode(block(428, 1))
    assert (lost.value.samples, len(stream.decode(b""))) == (172, 256)


@pytest.mark.parametrize(
    ("said", "reply"),
    [
        ("get version;get runmode;", "Return: Version 3.4.0Return: RunMode Stop"),
        ("get a.numberamplifierchannels;", "Return: NumberAmplifierChannels 64"),
        ("get version\nget runmode", "Error - Command 1: Unrecognized command"),
        ("set dspenabled false;ge", "Error - Command 2: Unrecognized command"),
        ("get a-064.tcpdataoutputenabled;", "Unrecognized parameter"),
        ("execute nothing;", "Unrecognized action"),
        ("set runmode stop;", "Board must be running in order to stop"),
        ("set tcpnumberdatablocksperwrite 1;", ""),
    ],
)
def test_the_emulator_answers_in_the_servers_words(said, reply):
    assert ask(RhxEmulator(2000, [63]), said) == reply


def test_a_command_written_with_run_is_held_until_the_run_ends():
    rhx = RhxEmulator(2000, [0])
    assert ask(rhx, "set runmode run;get version;") == ""
    assert "while controller is running" in ask(rhx, "set tcpnumberdatablocksperwrite 1;")
    ask(rhx, "set runmode stop;")
    rhx.tick(0)
    assert rhx.outbox == b"Return: Version 3.4.0"


@pytest.fixture
def rhx(bench, monkeypatch):
    """Input n carries n µV, and the first analog input 5 V."""
    monkeypatch.setattr(intan, "time", bench)
    monkeypatch.setattr(tcp_link, "select", bench)
    emulator = RhxEmulator(2000, WIRED)
    volts = np.array([5.0 if number == 2001 else number * 1e-6 for number in emulator.inputs])
    bench.step_s = 0.004
    bench.on_step = lambda: emulator.feed(
        bench.now - bench.step_s, bench.now, lambda offsets_s: np.tile(volts, (len(offsets_s), 1))
    )
    with ExitStack() as cleanup:
        bench.cable = cleanup.enter_context(closing(RhxPorts(emulator, bench.path)))
        emulator.daq = intan.IntanRhx(intan.IntanRhx.Settings(command_port=bench.cable.port))
        cleanup.callback(emulator.daq.close)
        cleanup.callback(emulator.daq.close)
        yield emulator


def record(daq, bench, seconds):
    blocks, end = [], bench.now + seconds
    while bench.now < end:
        blocks.append(daq.read())
    return np.concatenate(blocks)


def assert_records_each_input(daq, bench):
    assert daq.connect() == Identity("Intan ControllerRecordUSB3", firmware="RHX 3.4.0")
    scan = daq.start(WIRED, 2000)
    volts = record(daq, bench, 0.5) * scan.volts_per_count
    assert 700 < len(volts) < 1200
    assert volts == pytest.approx(np.tile([5, 130e-6, 5e-6, 0], (len(volts), 1)), abs=0.1e-6)


@pytest.mark.parametrize("faults", [set(), {"split"}], ids=["whole", "split"])
def test_inputs_come_in_the_order_asked_and_closing_stops_the_run(rhx, bench, faults):
    bench.cable.faults |= faults
    ask(rhx, "set a-009.tcpdataoutputenabled true;")  # left by an earlier program
    assert_records_each_input(rhx.daq, bench)
    assert ask(rhx, "get actualupperbandwidthhertz;").endswith(" 800")
    rhx.daq.close()
    assert rhx.run_mode == "Stop"


def test_closing_straight_after_starting_still_stops_the_run(rhx):
    rhx.daq.connect()
    rhx.daq.start(WIRED, 2000)
    rhx.daq.close()
    rhx.tick(0)
    assert rhx.run_mode == "Stop"


@pytest.mark.parametrize(
    ("fault", "words"),
    [("overrun", "skipped 128"), ("stopped", "stopped in RHX"), ("extra-channel", "out of step")],
)
def test_a_broken_stream_is_reported_and_resumes_without_the_operator(rhx, bench, fault, words):
    assert_records_each_input(rhx.daq, bench)
    rhx.faults.add(fault)
    with pytest.raises(InstrumentError, match=words):
        record(rhx.daq, bench, 2)
    rhx.daq.close()
    assert_records_each_input(rhx.daq, bench)


@pytest.mark.parametrize(
    ("fault", "words"), [("unplug", "closed|lost"), ("silent", "not reply"), ("garbage", "step")]
)
def test_a_lost_link_is_reported_and_can_be_made_again(rhx, bench, fault, words):
    assert_records_each_input(rhx.daq, bench)
    bench.cable.faults.add(fault)
    with pytest.raises(InstrumentError, match=words):
        record(rhx.daq, bench, 2)
    rhx.daq.close()
    with pytest.raises(InstrumentError):
        rhx.daq.connect()
    bench.cable.faults.clear()
    bench.sleep(1.1)
    assert_records_each_input(rhx.daq, bench)


def test_the_operators_own_recording_is_never_stopped(rhx, bench):
    assert_records_each_input(rhx.daq, bench)
    rhx.faults.add("recording")
    bench.sleep(0.01)
    with pytest.raises(InstrumentError, match="Record mode"):
        rhx.daq.start(WIRED, 2000)
    rhx.daq.close()
    assert rhx.run_mode == "Record"


@pytest.mark.parametrize(
    ("faults", "inputs", "words"),
    [
        ({"wrong-rate"}, WIRED, "4000 Hz, not 2000"),
        ({"synthetic"}, WIRED, "not live"),
        (set(), [0, 32], r"Port A has 32 .* \(A-032\)"),
    ],
)
def test_a_controller_that_does_not_match_the_rig_is_not_started(rhx, faults, inputs, words):
    rhx.faults |= faults
    rhx.daq.connect()
    with pytest.raises(InstrumentError, match=words):
        rhx.daq.start(inputs, 2000)
    assert rhx.run_mode == "Stop"


def test_a_refused_setting_is_reported_in_the_servers_words(rhx, monkeypatch):
    monkeypatch.setattr(intan, "BANDWIDTH_SHARE", 0.01)
    rhx.daq.connect()
    with pytest.raises(InstrumentError, match="Invalid value for DesiredUpperBandwidthHertz"):
        rhx.daq.start(WIRED, 2000)


def test_the_listener_takes_one_client_until_the_operator_restarts_it(rhx, bench):
    rhx.daq.connect()
    rhx.daq.close()
    bench.sleep(0.1)
    with pytest.raises(InstrumentError, match="start the command listener"):
        rhx.daq.connect()


def test_without_a_port_nothing_is_dialled(monkeypatch):
    monkeypatch.setattr(socket, "create_connection", lambda *_: pytest.fail("it dialled"))
    with pytest.raises(InstrumentError, match="`command_port` is 0"):
        intan.IntanRhx(intan.IntanRhx.Settings(command_port=0)).connect()


@pytest.mark.parametrize(
    ("inputs", "rate_hz"), [([], 2000), ([1, 1], 2000), ([1024], 2000), ([2009], 2000), ([0], 2048)]
)
def test_a_scan_that_rhx_cannot_make_is_refused(inputs, rate_hz):
    with pytest.raises(InputError):
        intan.IntanRhx(intan.IntanRhx.Settings(command_port=0)).check(inputs, rate_hz)


def test_3333_hz_is_really_a_third_of_ten_thousand(rhx):
    rhx._rate_hz = 10000 / 3
    rhx.daq.connect()
    assert rhx.daq.start(WIRED, 3333).rate_hz == 10000 / 3


def test_the_manual_lists_the_emulators_faults():
    manual = (Path(__file__).parents[2] / "docs" / "simulator.md").read_text()
    assert [name for name in RhxEmulator.FAULTS if f"`daq-{name}`" not in manual] == []


def test_a_notch_filter_and_software_references_are_cleared(rhx, bench):
    ask(rhx, "set notchfilterfreqhertz 50;set a-005.reference all;set a-009.reference a-001;")
    assert (rhx.notch, rhx.references["a-005"]) == ("50", "all")
    assert_records_each_input(rhx.daq, bench)
    assert (rhx.notch, rhx.references["a-005"]) == ("None", "hardware")
    assert rhx.references["a-009"] == "a-001"  # not one of ours


@pytest.mark.parametrize("name", ["notchfilterfreqhertz", "a-005.reference"])
def test_processing_that_stays_on_bars_the_run(rhx, monkeypatch, name):
    rhx.notch, rhx.references["a-005"] = "60", "ALL"
    obey = rhx._set
    monkeypatch.setattr(rhx, "_set", lambda key, value: "" if key == name else obey(key, value))
    rhx.daq.connect()
    with pytest.raises(InstrumentError, match=f"(?i)did not take the setting {name}"):
        rhx.daq.start(WIRED, 2000)
    assert rhx.run_mode == "Stop"


def test_a_newer_rhx_is_warned_of_and_refused_if_it_renamed_its_sockets(rhx, monkeypatch):
    rhx.daq.connect()
    assert rhx.daq.warnings == []
    rhx.version = "3.10.0"
    rhx.daq.connect()
    assert rhx.daq.warnings == ["This is RHX 3.10.0, and eprig was written for 3.4."]
    answer = rhx._get
    monkeypatch.setattr(rhx, "_get", lambda name: answer(name.replace("dataoutput", "datasocket.")))
    with pytest.raises(InstrumentError, match=r"RHX 3\.10\.0 lacks a command.*Install RHX 3\.4"):
        rhx.daq.connect()
