from eprig.hal.conformance.specimen import Specimen
from eprig.hal.sim.emulators.dataq import Di2108Emulator
from eprig.hal.sim.emulators.fob100 import Fob100Emulator
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from eprig.hal.sim.emulators.pedal import PedalEmulator
from eprig.hal.sim.emulators.pulse_pal import PulsePalEmulator


class FedDaq(Specimen):
    """For a DAQ emulator that has `inputs`, `feed` and `scanning`."""

    def advance(self, start_s, end_s):
        daq = self.emulator
        daq.feed(start_s, end_s, lambda offsets_s: self.volts(start_s + offsets_s, daq.inputs))
        super().advance(start_s, end_s)

    def is_on(self):
        return self.emulator.scanning


class Dataq(FedDaq):
    kind, driver, model = "daq", "dataq-di2108", "DI-2108"

    def set_up(self):
        self.emulator = Di2108Emulator()
        return {"port": self.serial_port(self.emulator)}


class PulsePal(Specimen):
    kind, driver, model = "stimulator", "pulse-pal-2", "Pulse Pal 2"

    def set_up(self):
        self.emulator = PulsePalEmulator()
        return {"port": self.serial_port(self.emulator), "isolator_ma_per_v": 0.5}

    def is_on(self):
        return self.emulator.playing(self.now)

    def current_ma(self, start_s, samples):
        return 0.5 * self.emulator.volts(start_s, samples)[:, 0]


class Paramount(Specimen):
    kind, driver, model = "rf", "ae-paramount-mf", "Paramount MF"

    def set_up(self):
        self.emulator = ParamountEmulator()
        return {"port": self.serial_port(self.emulator)}

    def is_on(self):
        return self.emulator.rf_on

    def power_w(self):
        return self.emulator.delivered_w


class Fob100(Specimen):
    kind, driver, model = "thermometer", "omega-fob100", "FOB101"

    def set_up(self):
        self.emulator = Fob100Emulator()
        return {"port": self.serial_port(self.emulator)}

    def set_temperature(self, temperature_c):
        self.emulator.temperature_c = temperature_c


class Pedal(Specimen):
    kind, driver, model = "pedal", "modem-lines", "Pedal"

    def set_up(self):
        self.emulator = PedalEmulator()
        return {"port": f"ptylines://{self.serial_port(self.emulator)}"}

    def is_on(self):
        return self.emulator.permitted

    def set_switches(self, switches):
        self.emulator.pedal_down = switches.pedal_down
        self.emulator.emergency_stop = switches.emergency_stop
