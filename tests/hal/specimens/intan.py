from eprig.hal.sim.emulators.intan import RhxEmulator
from eprig.hal.sim.emulators.intan_ports import RhxPorts
from tests.hal.specimens.serial_instruments import FedDaq


class Intan(FedDaq):
    kind, driver, model = "daq", "intan-rhx", "Intan"
    inputs, rate_hz, peak_v = (130, 5, 0), 2000, 0.005

    def set_up(self):
        self.emulator = rhx = RhxEmulator(self.rate_hz, self.inputs)
        ports = RhxPorts(rhx, self.folder / "port")
        self._attach(ports, rhx, rhx.outbox, rhx.waveform)
        return {"command_port": ports.port}

    def is_on(self):
        return self.emulator.run_mode != "Stop"
