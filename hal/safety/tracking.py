"""Keeps the running figures of a burn, which the rules judge, in step with the readings."""

from eprig.hal.safety.state import ArmedBurn, Situation


def note_pedal(situation: Situation, ablation: ArmedBurn) -> None:
    switches = situation.readings.switches
    ablation.pedal_was_up |= switches is not None and not switches.pedal_down


def follow_burn(situation: Situation, ablation: ArmedBurn) -> None:
    readings, wanted_w = situation.readings, ablation.burn.power_w
    if (rf := readings.rf) is None or ablation.started_at is None:
        return
    until = min(readings.rf_at, ablation.started_at + ablation.duration_s)
    ablation.energy_j += rf.power_w * max(until - ablation.tracked_at, 0)
    ablation.tracked_at = readings.rf_at
    slack_w = situation.limits.rf.power_slack_w(wanted_w)
    if rf.power_w > 0 and abs(rf.power_w - wanted_w) <= slack_w:
        ablation.on_target_at = readings.rf_at
    if (ohm := rf.impedance_ohm) is not None:
        ablation.first_ohm = ablation.first_ohm or ohm
        ablation.lowest_ohm = min(ablation.lowest_ohm or ohm, ohm)
