from eprig.hal.sim.emulators.biosemi import ActiveTwoEmulator
from eprig.hal.sim.emulators.ni_daqmx import NiDaqmxEmulator
from tests.hal.specimens.serial_instruments import FedDaq


class BioSemi(FedDaq):
    kind, driver, model = "daq", "biosemi-activetwo", "ActiveTwo Mk2"
    inputs, rate_hz, peak_v = (1002, 63, 0), 2048, 0.2

    def set_up(self):
        self.emulator = ActiveTwoEmulator(self.rate_hz, 64, self.inputs)
        return {"port": self._usb_port(self.emulator), "electrodes": 64}


class NiDaqmx(FedDaq):
    kind, driver, model = "daq", "ni-daqmx", "NI"

    def set_up(self):
        self.emulator = NiDaqmxEmulator("Dev1")
        return {"port": self.serial_port(self.emulator), "device": "Dev1", "wiring": "rse"}

    def split(self):
        # There is no wire protocol to split, and the link to the emulator is not the driver's.
        self._cables[0].faults.add("split")
