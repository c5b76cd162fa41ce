"""Instruments that keep no limit and have no watchdog, so that only the guard can end an output."""

from eprig.hal.errors import InstrumentError, LinkLost
from eprig.hal.instruments import Backstop, Identity, RfReading, Switches


class Clock:
    def __init__(self):
        self.now = 1000.0
        self.slept_s = 0.0

    def __call__(self):
        return self.now


class Fake:
    def __init__(self, name, clock):
        self.name = name
        self.clock = clock
        self.link = "sound"  # or "silent", or "unplugged"
        self.is_open = False
        self.heard = []

    def hear(self, command):
        if self.link == "unplugged" or not self.is_open:
            self.is_open = False
            raise LinkLost(f"The link to the {self.name} is lost.")
        if self.link == "silent":
            raise InstrumentError(f"The {self.name} does not answer.")
        self.heard.append(command)

    def connect(self):
        self.is_open = self.link == "sound"
        self.hear("connect")
        return Identity(self.name)

    def close(self):
        self.is_open = False


class FakeOutput(Fake):
    def __init__(self, name, clock):
        super().__init__(name, clock)
        self.energised = False
        self.prepared = None
        self.ignores_stop = False
        self.loses_start_reply = False
        self.stop_failed = False
        self.prepare_takes_s = self.stop_takes_s = 0.0
        self.on_start = self.on_stop = lambda: None

    @property
    def on(self):
        return self.energised

    @property
    def out_of_reach(self):
        return self.stop_failed or not self.is_open or self.link != "sound"

    def connect(self):
        identity = super().connect()
        self.stop()
        return identity

    def load(self, settings):
        self.hear("prepare")
        self.clock.now += self.prepare_takes_s
        self.prepared = settings

    def start(self):
        self.hear("start")
        self.on_start()
        self.energised, self.started_at = True, self.clock.now
        if self.loses_start_reply:
            raise InstrumentError(f"The {self.name} does not answer.")

    def stop(self):
        self.stop_failed = True
        self.hear("stop")
        self.clock.now += self.stop_takes_s
        if self.ignores_stop and self.on:
            raise InstrumentError(f"The {self.name} is still on.")
        self.energised = self.stop_failed = False
        self.on_stop()


class FakeGenerator(FakeOutput):
    def __init__(self, clock):
        super().__init__("RF generator", clock)
        self.backstop = Backstop(watchdog_s=0.4)
        self.impedance_ohm = 120.0
        self.gain = 1.0
        self.leak_w = 0.0
        self.fault = None
        self.interlock_open = False
        self.on_reading = lambda reading: None

    def prepare(self, power_w, duration_s):
        self.load((power_w, duration_s))
        return self.backstop

    def poll(self):
        self.hear("poll")
        set_w = self.prepared[0] if self.prepared else 10.0
        reading = RfReading(
            on=self.on,
            power_w=set_w * self.gain if self.on else self.leak_w,
            impedance_ohm=self.impedance_ohm if self.on else None,
            fault=self.fault,
            interlock_open=self.interlock_open,
        )
        self.on_reading(reading)
        return reading


class FakeRelay(FakeOutput):
    """All that eprig has of a hand-operated generator. `ignores_stop` is a weld."""

    hand_operated = True

    def __init__(self, clock):
        super().__init__("relay", clock)
        self.on_reading = lambda reading: None

    def prepare(self, power_w, duration_s):
        self.load((power_w, duration_s))
        return Backstop()

    def relay_closed(self):
        self.hear("poll")
        self.on_reading(self.on)
        return self.on


class FakeStimulator(FakeOutput):
    def __init__(self, clock):
        super().__init__("stimulator", clock)

    @property
    def on(self):
        return self.energised and self.clock.now < self.started_at + self.prepared.duration_s

    def prepare(self, train):
        self.load(train)
        self.energised = False
        return train.duration_s if train.onsets_ms else 0.0

    def ping(self):
        self.hear("ping")

    def check_link(self):
        if self.link != "silent":
            self.hear("check_link")


class FakeThermometer(Fake):
    def __init__(self, clock):
        super().__init__("thermometer", clock)
        self.temperature_c = 37.0  # None: the reply is not whole yet
        self.on_reading = lambda temperature_c: None

    def poll(self):
        self.hear("poll")
        self.on_reading(self.temperature_c)
        return self.temperature_c


class FakePedal(Fake):
    def __init__(self, clock):
        super().__init__("pedal", clock)
        self.down = self.emergency_stop = self.permitted = False

    def read(self):
        self.hear("read")
        return Switches(pedal_down=self.down, emergency_stop=self.emergency_stop)

    def permit(self, permitted):
        self.hear("permit")
        self.permitted = permitted

    def close(self):
        super().close()
        self.permitted = False
