"""The bundled and released limits against real burns, and limits that protect nothing."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from eprig.device.protocol.check import check
from eprig.device.rig.rig_file import BUNDLED, SIMULATED_RIG, parse_rig
from eprig.hal.errors import InputError
from eprig.hal.safety.limits import Limits, implausible_limits
from tests.hal.safety.rig import Rig, train

BURNS = [f"RF_1-Map_{n}" for n in range(1, 13)] + [f"RF_2-Map_{n}" for n in range(1, 11)]
PACE = 'steps = [{do = "pace", rate_hz = 2, current_ma = 1, duration_s = 2, width_ms = WIDTH}]'


def trips_among_real_burns(data, limits):
    """Impedance and temperature are replayed. Power is held, as eprig's generators hold it."""
    trips = {}
    for name in BURNS:
        rows = np.loadtxt(data / "carto_rf" / f"{name}.txt", skiprows=1, usecols=(4, 5, 6))
        rig = Rig(**asdict(limits))
        rig.rf.impedance_ohm, rig.thermometer.temperature_c = rows[0, 1:]
        rig.burn(power_w=rows[:, 0].max(), duration_s=len(rows) / 10 + 1)
        for _, rig.rf.impedance_ohm, rig.thermometer.temperature_c in rows:
            rig.tick(after_s=0.1)
        if not rig.rf.on:
            trips[name] = rig.status["trip"]["cause"]
    return trips


def test_the_bundled_rigs_pass_every_real_burn(data):
    rigs = [parse_rig(path.read_text(), path.name) for path in BUNDLED.glob("*.toml")]
    (limits,) = {rig.limits.rf for rig in rigs if rig.rf}
    assert trips_among_real_burns(data, Limits(rf=limits)) == {}


def test_a_rig_file_that_sets_no_fall_keeps_its_20_ohms(data):
    released = Path(__file__).parents[1] / "samples" / "rig-format-1-torso.toml"
    limits = parse_rig(released.read_text(), released.name).limits
    assert trips_among_real_burns(data, limits) == {"RF_2-Map_1": "impedance_fall"}


def with_rf_limits(lines):
    return SIMULATED_RIG.read_text().replace("[limits.rf]\n", f"[limits.rf]\n{lines}\n")


def test_the_fall_cannot_be_given_twice():
    with pytest.raises(InputError, match="in ohms or in per cent, not both"):
        parse_rig(with_rf_limits("max_impedance_fall_ohm = 15"), "rig.toml")


def test_absurd_limits_open_but_are_warned_of():
    text = with_rf_limits("max_power_w = 5000") + "[limits.pacing]\nmax_current_ma = 10000\n"
    rig = parse_rig(text, "rig.toml")
    power, current = check(PACE.replace("WIDTH", "2"), "pace.toml", rig).notes
    assert "`limits.rf.max_power_w` is 5,000 W, which protects nothing" in power
    assert "`limits.pacing.max_current_ma` is 10,000 mA" in current
    assert implausible_limits(Limits()) == []


def test_a_dry_run_warns_of_more_energy_than_the_experiment_may_have():
    rig = parse_rig(with_rf_limits("max_total_energy_j = 500"), "rig.toml")
    burn = '{do = "ablate", power_w = 10, duration_s = 30}'
    assert check(f"steps = [{burn}]", "one.toml", rig).notes == []
    (note,) = check(f"steps = [{burn}, {burn}]", "two.toml", rig).notes
    assert "600 J" in note


@pytest.mark.parametrize(("width_ms", "confirmed"), [(10, False), (40, True)])
def test_a_very_wide_pulse_waits_for_confirmation(width_ms, confirmed):
    rig = Rig(pacing={"max_width_ms": 50})
    rig.try_pacing(train(width_ms=width_ms))
    assert rig.stimulator.on != confirmed
    text = SIMULATED_RIG.read_text() + "[limits.pacing]\nmax_width_ms = 50\n"
    forecast = check(PACE.replace("WIDTH", str(width_ms)), "pace.toml", parse_rig(text, "rig.toml"))
    assert forecast.timeline[0].needs_operator == confirmed
