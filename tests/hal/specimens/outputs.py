from types import SimpleNamespace

from eprig.hal.conformance.specimen import Specimen
from eprig.hal.sim.emulators.cesar import CesarEmulator
from eprig.hal.sim.emulators.stimjim import StimJimEmulator
from eprig.hal.sim.emulators.usbtmc import UsbtmcGeneratorEmulator
from tests.hal.specimens.serial_instruments import Paramount


class Cesar(Paramount):
    driver, model = "ae-cesar", "Cesar"

    def set_up(self):
        self.emulator = CesarEmulator()
        port = self.serial_port(self.emulator)
        return {"port": port, "frequency_khz": 400, "accept_no_impedance_limits": True}


class WiredStimulator(Specimen):
    kind = "stimulator"

    def is_on(self):
        return self.emulator.playing(self.now)

    def current_ma(self, start_s, samples):
        return self.emulator.stimulus(SimpleNamespace(**self.wiring), start_s, samples)[0]


class StimJim(WiredStimulator):
    driver, model = "stimjim", "StimJim"

    def set_up(self):
        self.emulator, self.wiring = StimJimEmulator(), {"output": 1}
        return {"port": self.serial_port(self.emulator), **self.wiring}


class Keysight33500B(WiredStimulator):
    driver, model, family = "scpi-generator", "33522B", "33500B"

    def set_up(self):
        self.emulator = UsbtmcGeneratorEmulator(self.family)
        self.wiring = {"isolator_ma_per_v": 0.5, "isolator_knob_ma": None}
        return {"port": self._usb_port(self.emulator), "model": self.family, **self.wiring}

    def split(self):
        self.emulator.most_reply_bytes = 8  # each piece takes a request and a read of its own


class Agilent33220A(Keysight33500B):
    model = family = "33220A"
