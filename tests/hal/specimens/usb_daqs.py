from eprig.hal.sim.emulators.dataq import Di2108LibusbEmulator
from eprig.hal.sim.emulators.mcc import Usb1608FsPlusEmulator
from tests.hal.specimens.serial_instruments import FedDaq


class Mcc(FedDaq):
    kind, driver, model = "daq", "mcc-usb1608fs-plus", "USB-1608FS-Plus"

    def set_up(self):
        self.emulator = Usb1608FsPlusEmulator()
        port = self._usb_port(self.emulator)
        return {"port": port, "input_ranges_v": [1, 2, 5]}


class DataqLibusb(FedDaq):
    kind, driver, model = "daq", "dataq-di2108-libusb", "DI-2108"

    def set_up(self):
        self.emulator = Di2108LibusbEmulator()
        return {"port": self._usb_port(self.emulator)}

    def split(self):
        self.emulator.PACKET_BYTES = 1  # its real packet size is not known
        super().split()
