"""An output starts at most once for each `prepare`, and never after a stop."""

import pytest

from eprig.hal.drivers.paramount import ParamountMf
from eprig.hal.drivers.pulse_pal import PulsePal
from eprig.hal.drivers.scpi_generator import ScpiGenerator
from eprig.hal.drivers.stimjim import StimJim
from eprig.hal.errors import InstrumentError
from eprig.hal.instruments import Train
from eprig.hal.sim.emulators.paramount import ParamountEmulator
from eprig.hal.sim.emulators.pulse_pal import PulsePalEmulator
from eprig.hal.sim.emulators.stimjim import StimJimEmulator
from eprig.hal.sim.emulators.usbtmc import UsbtmcGeneratorEmulator

TRAIN = Train((0.0, 100.0), current_ma=2.0, width_ms=2.0)
GAIN = {"isolator_ma_per_v": 1.0}
# The emulator, the driver's settings, and what is prepared
OUTPUTS = {
    PulsePal: (PulsePalEmulator, GAIN, [TRAIN]),
    StimJim: (StimJimEmulator, {}, [TRAIN]),
    ScpiGenerator: (UsbtmcGeneratorEmulator, GAIN, [TRAIN]),
    ParamountMf: (ParamountEmulator, {}, [30, 10]),
}


@pytest.mark.parametrize("between", ["start", "stop", "connect"])
@pytest.mark.parametrize("cls", OUTPUTS)
def test_a_start_needs_a_fresh_prepare(bench, cls, between):
    emulator, settings, prepared = OUTPUTS[cls]
    bench.plug(emulator())
    output = bench.driver(cls, **settings)
    output.connect()
    output.prepare(*prepared)
    getattr(output, between)()
    bench.sleep(0.01)
    bench.heard.clear()
    with pytest.raises(InstrumentError, match="is prepared"):
        output.start()
    bench.sleep(0.01)
    assert not bench.heard
