"""Every driver passes the conformance checks. To add one, put its `Specimen` in specimens/."""

import numpy as np
import pytest

from eprig.device.rig.replay import build_daq
from eprig.hal import Specimen
from eprig.hal.conformance.checks import CONFORMANCE_CHECKS, check_conformance
from eprig.hal.drivers import DRIVERS
from tests.hal.specimens import find_specimens

SPECIMENS = find_specimens()


@pytest.mark.parametrize("check", CONFORMANCE_CHECKS)
@pytest.mark.parametrize("specimen", SPECIMENS, ids=lambda specimen: specimen.__name__)
def test_the_driver_conforms(specimen, check):
    check_conformance(specimen, check)


class ReplayedFile(Specimen):
    kind, driver, model = "daq", "replay", "sine.csv"
    inputs = (3, 1, 2)

    def set_up(self):
        times_s = np.arange(1000) / self.rate_hz
        rows = np.column_stack([times_s, 1000 * self.volts(times_s, sorted(self.inputs))])
        np.savetxt(self.folder / self.model, rows, "%.4f", ",", header="time_s,a,b,c", comments="")
        return {"file": str(self.folder / self.model)}

    def _build(self, settings):
        return build_daq({"driver": self.driver, **settings})

    def is_on(self):
        return False


@pytest.mark.parametrize("check", ["identify", "run"])  # a file has no link, and nothing to stop
def test_the_replay_conforms(check):
    check_conformance(ReplayedFile, check)


def test_every_driver_has_a_specimen():
    registered = {(kind, name) for kind in DRIVERS for name in DRIVERS[kind]}
    assert registered == {(specimen.kind, specimen.driver) for specimen in SPECIMENS}
