"""Every driver passes the conformance checks. To add one, put its `Specimen` in specimens/."""

import pytest

from eprig.hal.conformance.checks import CONFORMANCE_CHECKS, check_conformance
from eprig.hal.drivers import DRIVERS
from tests.hal.specimens import find_specimens

SPECIMENS = find_specimens()


@pytest.mark.parametrize("check", CONFORMANCE_CHECKS)
@pytest.mark.parametrize("specimen", SPECIMENS, ids=lambda specimen: specimen.__name__)
def test_the_driver_conforms(specimen, check):
    check_conformance(specimen, check)


def test_every_driver_has_a_specimen():
    registered = {(kind, name) for kind in DRIVERS for name in DRIVERS[kind]}
    assert registered == {(specimen.kind, specimen.driver) for specimen in SPECIMENS}
