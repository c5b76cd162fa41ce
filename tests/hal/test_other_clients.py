"""Other people's clients against the emulators, which share an author with the drivers."""

import threading
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest
import serial

from eprig.hal.sim.cable import Cable
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.emulators.cesar import CesarEmulator
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from eprig.hal.sim.emulators.pulse_pal import PulsePalEmulator
from eprig.hal.sim.emulators.scpi_generator import ScpiGeneratorEmulator
from eprig.hal.sim.emulators.usbtmc import UsbtmcGeneratorEmulator
from tests.support.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@contextmanager
def served(emulator, path):
    """The emulator's clock stands still, so a loaded machine cannot time it out."""
    emulator.seconds_per_byte = emulator.processing_s = 0
    done = threading.Event()

    def pump():
        while not done.is_set():
            cable.pump(1.0)
            time.sleep(0.001)

    with closing(Cable(emulator, path)) as cable:
        thread = threading.Thread(target=pump)
        thread.start()
        try:
            yield str(path)
        finally:
            done.set()
            thread.join()


def test_pypulsepal_programs_a_train(tmp_path):
    pypulsepal = pytest.importorskip("pypulsepal")
    unit = PulsePalEmulator()
    with served(unit, tmp_path / "port") as port, pypulsepal.PulsePal(port) as pal:
        config = pal.channel_configs[2]
        config.phase1Voltage, config.phase1Duration = 2.5, 0.002
        config.interPulseInterval, config.pulseTrainDuration = 0.25, 1
        pal.sync_all_params()
        pal.trigger_selected_channels(channel_3=True)
        wait_until(lambda: unit.playing(1.1))
        volts = unit.volts(1, 2 * TICK_HZ)
    edges = np.flatnonzero(np.diff(volts[:, 2] > 1))
    assert np.diff(edges).tolist() == [40, 5000] * 3 + [40]
    assert volts.max(axis=0) == pytest.approx([0, 0, 2.5, 0], abs=0.001)


@pytest.mark.parametrize(
    ("emulator", "name"), [(ParamountEmulator, "PT-MF"), (CesarEmulator, "CESAR")]
)
def test_instrumentkit_switches_the_generator(tmp_path, emulator, name):
    dressler = pytest.importorskip("instruments.dressler")
    unit = emulator()
    with served(unit, tmp_path / "port") as port, ExitStack() as cleanup:
        rf = dressler.Cesar1312.open_serial(port, 19200)
        cleanup.callback(rf._file._conn.close)  # its own `close` raises on a serial port
        assert rf.name.startswith(name)
        rf.control_mode = rf.ControlMode.Host
        rf.regulation_mode = rf.RegulationMode.ForwardPower
        rf.output_power = 45
        rf.rf = True
        assert (rf.rf, rf.output_power.magnitude) == (True, 45)
        assert rf.reflected_power.magnitude == 5  # a ninth, from 100 ohm on a 50 ohm line
        assert unit.delivered_w == pytest.approx(40)
        rf.rf = False
        assert (rf.rf, unit.rf_off_by) == (False, "command")


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    ("model", "client"), [("33500B", "Agilent33500"), ("33220A", "Agilent33220A")]
)
def test_pymeasure_fires_a_burst(tmp_path, monkeypatch, model, client):
    monkeypatch.setattr(ScpiGeneratorEmulator, "_duration_s", lambda *_: 0.0)
    agilent = pytest.importorskip("pymeasure.instruments.agilent")
    adapters = pytest.importorskip("pymeasure.adapters")
    unit = ScpiGeneratorEmulator(model)
    with served(unit, tmp_path / "port") as port, serial.Serial(port, timeout=5) as line:
        adapter = adapters.SerialAdapter(line, write_termination="\n", read_termination="\n")
        generator = getattr(agilent, client)(adapter)
        generator.reset()
        generator.shape = "PULS"
        generator.pulse_period, generator.pulse_width = 0.25, 0.002
        generator.voltage_high, generator.voltage_low = 2, 0
        generator.burst_mode, generator.burst_ncycles = "TRIG", 4
        generator.trigger_source, generator.burst_state = "BUS", True
        generator.output = True
        assert (generator.pulse_period, generator.burst_ncycles, generator.output) == (
            0.25,
            4,
            True,
        )
        assert generator.check_errors() == []
        generator.trigger()
        wait_until(lambda: unit.playing(1.1))
        volts = unit.output.levels(0.9, 2 * TICK_HZ)
    assert np.diff(np.flatnonzero(np.diff(volts > 1))).tolist() == [40, 4960] * 3 + [40]
    assert volts.max() == 4  # twice what was set, since the load was left at 50 ohm


def test_python_usbtmc_frames_a_question():
    usbtmc = pytest.importorskip("usbtmc")  # InstrumentKit brings it
    unit = UsbtmcGeneratorEmulator()
    client = usbtmc.Instrument(device=unit)  # given a device, it does not search the PC's bus
    unit.receive(client.pack_dev_dep_msg_out_header(5) + b"*IDN?\0\0\0", 0.0)
    unit.receive(client.pack_dev_dep_msg_in_header(256), 0.01)
    *_, ended, text = client.unpack_dev_dep_resp_header(bytes(unit.outbox))
    assert (ended, text.split(b",")[1]) == (1, b"33522B")
