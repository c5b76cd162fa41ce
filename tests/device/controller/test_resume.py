"""An experiment outlives its controller."""

import signal
import time
from contextlib import closing

import pytest

from eprig.device.rig.stored_limits import limits_of
from eprig.device.store.experiment import open_experiment
from tests.device.controller.inside import BURN, RATE_HZ, Attended, refusal, switch_on
from tests.device.controller.standing import StandingRig
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time(tissue=False)

PROTOCOL = """
name = "study"
[parameters]
power_w = 5
[[steps]]
do = "pace"
rate_hz = 4
current_ma = 2
duration_s = 3
save_as = "before"
[[steps]]
do = "ablate"
power_w = "power_w"
duration_s = 4
[[steps]]
do = "note"
text = "{before.captured_fraction} captured, then {power_w} W"
"""


@pytest.fixture
def rig(tmp_path, request):
    with closing(StandingRig(tmp_path, getattr(request, "param", ""))) as rig:
        rig.serve()
        yield rig


def start_run(rig, until, text=PROTOCOL, *words):
    (rig.folder / "study.toml").write_text(text)
    client = rig.spawn("run", "study.toml", "--yes", *words)
    wait_until(lambda: rig.sim()[until])
    return client


def finish_run(rig):
    rig.json("resume")
    return rig.json("attach", "--yes")["results"]


def assert_nothing_starts(rig):
    was = rig.sim()
    time.sleep(5)
    now = rig.sim()
    assert (rig.is_on(), now["pulses"], now["rf_on_at"]) == (False, was["pulses"], was["rf_on_at"])


def test_it_goes_on_in_the_same_folder_with_its_subject_and_a_logged_gap(rig):
    rig.json("subject", "id=heart 7")
    first, folder = rig.json("record", "--duration-s", 1), rig.experiment
    time.sleep(1)
    before, before_at = rig.status()["time_s"], time.monotonic()
    rig.kill("controller")
    time.sleep(30)
    assert "crashed" in rig.serve("--resume")
    assert (rig.experiment, rig.json("subject")["subject"]) == (folder, {"id": "heart 7"})
    away_s = rig.status()["time_s"] - before
    assert away_s == pytest.approx(time.monotonic() - before_at, abs=1.5)
    second = rig.json("record", "--duration-s", 1)
    assert (second["lost_samples"], rig.status()["shed_segments"]) == (0, 0)
    rig.json("shutdown")
    stored = open_experiment(folder)
    assert [str(each.path) for each in stored.recordings] == [first["path"], second["path"]]
    (gap,) = rig.events("gap")
    assert gap["samples"] > 30 * RATE_HZ
    assert gap["sample"] + gap["samples"] == rig.events("controller_started")[1]["sample"]
    assert [event["job"] for event in rig.events("command")] == [1, 2]
    assert stored.warnings == ()


def test_a_plain_start_says_what_was_left_unfinished(rig):
    start_run(rig, "rf_on")
    time.sleep(1)
    rig.kill("controller")
    unfinished = rig.experiment
    said = rig.serve()
    assert rig.experiment != unfinished
    for words in ("A burn was cut short", "had reached step 2", f"--resume {unfinished}"):
        assert words in said
    rig.json("shutdown")
    assert "unfinished" not in rig.serve()
    rig.json("shutdown")
    assert "held at step 2" in rig.serve("--resume", unfinished)


@pytest.mark.parametrize("after_s", [0, 1])
@pytest.mark.parametrize("ending", ["controller", "both", "power off"])
def test_a_burn_that_was_interrupted_is_never_repeated(rig, ending, after_s):
    start_run(rig, "rf_on", PROTOCOL, "--set", "power_w=7")
    time.sleep(after_s)
    if ending == "power off":
        rig.signal(signal.SIGTERM, "controller", "guard")
        rig.await_end()
    else:
        rig.kill("controller", *["guard"] * (ending == "both"))
    lit_at = rig.sim()["rf_on_at"]
    assert "burn is never repeated" in rig.serve("--resume")
    (job,) = rig.status()["jobs"]
    assert (job["state"], job["step"]["number"]) == ("paused", 2)
    assert_nothing_starts(rig)
    if rig.status()["trip"]:
        rig.json("reset")
    paced, burned, _ = finish_run(rig)
    assert (paced["pulses_seen"], burned["interrupted"]) == (12, True)
    assert (rig.sim()["rf_on_at"], rig.sim()["pulses"]) == (lit_at, 12)
    if ending == "both":
        assert burned["energy_j"] is None
    else:
        assert burned["energy_j"] == pytest.approx(7 * after_s, abs=1.5)
    rig.json("shutdown")
    (note,) = rig.events("note")  # which can still use the first step's result
    assert note["text"].endswith("captured, then 7 W")
    assert "held" not in rig.serve("--resume")


def test_any_other_step_is_taken_again_once_the_operator_says_so_even_after_two_crashes(rig):
    start_run(rig, "stimulating")
    for _ in range(2):
        time.sleep(1)
        rig.kill("guard", "controller")
        assert "held at step 1" in rig.serve("--resume")
        assert_nothing_starts(rig)
    rig.json("resume")
    wait_until(lambda: (rig.status()["jobs"][0]["holding"] or "").startswith("Waiting for an op"))
    assert rig.sim()["rf_on_at"] is None  # the first `--yes` does not outlive its client
    paced, burned, _ = rig.json("attach", "--yes")["results"]
    assert (paced["pulses_seen"], burned["interrupted"]) == (12, False)


def test_a_held_run_outlasts_stops_and_trips_until_it_is_resumed(rig):
    start_run(rig, "stimulating")  # and crashes at once, before the log's next batch
    rig.kill("controller")
    rig.sim("fault", name="emergency-stop")
    assert "held at step 1" in rig.serve("--resume")
    wait_until(lambda: rig.status()["trip"])
    rig.sim("fault", name="all", clear=True)
    rig.json("stop")
    rig.link.call("stop")
    rig.json("reset")
    rig.json("resume")
    wait_until(rig.is_on)
    rig.json("stop")
    wait_until(lambda: not rig.status()["jobs"])


@pytest.mark.parametrize("operator_went_on", [False, True])
def test_a_run_whose_guard_was_ended_first_can_be_resumed(rig, operator_went_on):
    client = start_run(rig, "stimulating")
    rig.signal(signal.SIGTERM, "guard")
    client.wait(30)
    if operator_went_on:
        wait_until(lambda: rig.status()["trip"])
        rig.json("reset")
    rig.json("shutdown")
    assert ("held at step 1" in rig.serve("--resume")) != operator_went_on


def test_a_burn_given_by_hand_between_two_resumes_is_not_taken_for_the_runs(rig):
    start_run(rig, "stimulating")
    rig.kill("controller")
    strict = rig.folder / "strict.toml"
    strict.write_text(
        rig.rig_file.read_text().replace("[limits.rf]", "[limits.rf]\nmax_power_w = 4")
    )
    assert "cannot go on" in rig.serve("--rig", strict, "--resume")
    Attended(rig, BURN | {"power_w": 3, "duration_s": 1}).end()
    rig.json("shutdown")
    assert "takes that step again" in rig.serve("--rig", rig.rig_file, "--resume")
    stored, (burn,) = open_experiment(rig.experiment), rig.events("rf_started")
    assert [limits_of(stored, at).rf.max_power_w for at in (0, burn["sample"])] == [50, 4]


def test_a_burn_whose_pedal_was_never_pressed_is_offered_again(rig):
    rig.sim("fault", name="pedal-released")
    start_run(rig, "stimulating")
    wait_until(lambda: rig.events("answer"))
    rig.kill("controller")
    assert "held at step 2 of 3. `eprig resume` takes that step again" in rig.serve("--resume")


def test_a_replay_is_found_again_from_any_folder(rig):
    rig.json("shutdown")
    (rigs := rig.folder / "rigs").mkdir()
    rows = "".join(f"{row / 1000},{row % 7}\n" for row in range(3000))
    (rigs / "a.csv").write_text(f"time_s,a (mV)\n{rows}")
    (rigs / "replay.toml").write_text(
        'name = "replay"\nrate_hz = 1000\ndaq = {driver = "replay", file = "a.csv", loop = true}\n'
        'channels = [{name = "a", input = 1}]\n'
    )
    rig.serve("--rig", "rigs/replay.toml")
    rig.kill("controller")
    rig.serve("--resume")
    assert rig.status()["replay"] == "a.csv"


def test_a_run_that_was_stopped_stays_ended(rig):
    start_run(rig, "stimulating")
    rig.json("stop")
    time.sleep(1)
    rig.kill("controller")
    rig.serve("--resume")
    assert rig.status()["jobs"] == []


def test_timed_rounds_keep_their_times(rig):
    text = """
    [[steps]]
    do = "repeat"
    times = 2
    every_s = 60
    steps = [{do = "pace", rate_hz = 4, current_ma = 2, duration_s = 1}]
    """
    start_run(rig, "stimulating", text)
    time.sleep(5)
    rig.kill("controller")
    time.sleep(20)
    rig.serve("--resume")
    finish_run(rig)
    rig.json("shutdown")
    first, second = rig.events("train_started")
    assert second["time_s"] - first["time_s"] == pytest.approx(60, abs=0.5)


@pytest.mark.parametrize("ending", ["kill", "shutdown"])
def test_a_trip_stays_latched_until_a_reset(rig, ending):
    burn = switch_on(rig, BURN)
    rig.sim("fault", name="overheat")
    burn.end()
    rig.sim("fault", name="all", clear=True)
    time.sleep(0.5)
    rig.kill("guard", "controller") if ending == "kill" else rig.json("shutdown")
    assert "still tripped" in rig.serve("--resume")
    assert rig.status()["trip"] == "over_temperature"
    assert rig.eprig("pace", "--rate-hz", 2, "--current-ma", 1, "--duration-s", 1).returncode == 3
    rig.json("reset")
    rig.json("shutdown")
    rig.serve("--resume")
    assert (rig.status()["state"], len(rig.events("trip"))) == ("safe", 1)


def test_a_trip_that_the_frozen_controller_never_heard_of_stays_latched_and_the_run_held(rig):
    start_run(rig, "rf_on")
    rig.signal(signal.SIGSTOP, "controller")
    wait_until(lambda: not rig.is_on())
    rig.kill("controller")
    rig.serve("--resume")
    assert rig.status()["trip"] == "lease_expired"
    assert rig.eprig("resume").returncode == 3
    rig.json("reset")
    assert len(finish_run(rig)) == 3


@pytest.mark.parametrize("rig", ["max_total_energy_j = 50\nmin_rest_s = 40"], indirect=True)
@pytest.mark.parametrize("lost", ["guard", "controller"])
def test_neither_a_new_guard_nor_a_new_controller_forgets_the_burns_so_far(rig, lost):
    burn = BURN | {"duration_s": 3}
    assert Attended(rig, burn).end()["state"] == "done"
    if lost == "guard":
        rig.signal(signal.SIGKILL, "guard")
        wait_until(lambda: rig.status()["trip"])
        rig.json("reset")
    else:
        rig.kill("controller")
        rig.serve("--resume")
    assert "must rest" in refusal(rig, burn | {"duration_s": 1})
    time.sleep(40)
    assert "has had 30 J" in refusal(rig, burn)
    assert Attended(rig, burn | {"duration_s": 1}).end()["state"] == "done"


@pytest.mark.parametrize("rig", ["min_rest_s = 35"], indirect=True)
def test_a_run_waits_out_the_rest_between_burns(rig):
    burn = '{do = "ablate", power_w = 5, duration_s = 1}'
    start_run(rig, "rf_on", f"steps = [{burn}, {burn}]").wait()
    rig.json("shutdown")
    rested_s = rig.events("rf_started")[1]["time_s"] - rig.events("rf_ended")[0]["time_s"]
    assert 35 < rested_s < 37


def test_another_rigs_signals_or_no_experiment_are_refused(rig):
    rig.json("shutdown")
    other = rig.folder / "other.toml"
    other.write_text(rig.rig_file.read_text().replace("rate_hz = 5000", "rate_hz = 2000"))
    for words, why in (
        (("--rig", other, "--data", rig.data), "sampled at 5000 Hz"),
        (("--data", "empty"), "no experiment in empty"),
    ):
        refused = rig.eprig("serve", "--detach", *words, "--resume")
        assert (refused.returncode, why in refused.stderr) == (2, True)
    assert len(rig.events("controller_started")) == 1
