"""Other people's clients against the emulators, which share an author with the drivers."""

import threading
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest

from eprig.hal.sim.cable import Cable
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.paramount import ParamountEmulator
from eprig.hal.sim.pulse_pal import PulsePalEmulator
from tests.support.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@contextmanager
def served(emulator, path):
    """The emulator's clock stands still, so a loaded machine cannot time it out."""
    emulator.seconds_per_byte = 0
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


def test_instrumentkit_switches_the_generator(tmp_path):
    dressler = pytest.importorskip("instruments.dressler")
    unit = ParamountEmulator()
    with served(unit, tmp_path / "port") as port, ExitStack() as cleanup:
        rf = dressler.Cesar1312.open_serial(port, 19200)
        cleanup.callback(rf._file._conn.close)  # its own `close` raises on a serial port
        rf.control_mode = rf.ControlMode.Host
        rf.regulation_mode = rf.RegulationMode.ForwardPower
        rf.output_power = 45
        rf.rf = True
        assert (rf.rf, rf.output_power.magnitude) == (True, 45)
        assert rf.reflected_power.magnitude == 5  # a ninth, from 100 ohm on a 50 ohm line
        assert unit.delivered_w == pytest.approx(40)
        rf.rf = False
        assert (rf.rf, unit.rf_off_by) == (False, "command")
