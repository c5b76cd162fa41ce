"""Protocol runs in a real controller."""

import json
import signal

import pytest

from eprig.device.protocol import library
from tests.device.protocol.test_check import steps
from tests.support.rig import finished
from tests.support.waiting import wait_until

pytestmark = pytest.mark.virtual_time

NOTE = '{do = "note", text = "the end"}'
PACE = '{do = "pace", rate_hz = 3.333, current_ma = 2, duration_s = 1.5}'
LONG_BURN = '{do = "ablate", power_w = 15, duration_s = 60}'
SHORT_BURN = '{do = "ablate", power_w = 15, duration_s = 0.5}'
SHORTENED = {
    "lesion-study": "pace_s=1.5 ramp_s=3 fibrillation_s=2 burn_s=1 settle_s=0 check_s=1.5 "
    "max_burns=2",
    "pacing-in-fibrillation": "baseline_s=2 pace_s=1 rates_hz=[7] shares_of_df=[0.95] sweep_s=1",
    "excitability": "s1_pulses=5 highest_ma=1.2 step_ma=0.2 s2_from_ms=180 s2_step_ms=40 "
    "curve_from_ms=240 curve_step_ms=150 pause_s=0",
    "drug-epochs": "drug=sotalol doses=[0.5] epochs=2 every_s=3 record_s=0.5 pace_s=1",
}


def start(rig, *tables, flags=("--yes",)):
    (rig.folder / "p.toml").write_text(steps(*tables))
    return rig.spawn("run", "p.toml", *flags)


def job(rig):
    return rig.link.call("follow")


def await_state(rig, state):
    wait_until(lambda: rig.events("run_started") and job(rig)["state"] == state, state)
    return job(rig)


def run_shortened(rig, name):
    settings = [word for each in SHORTENED[name].split() for word in ("--set", each)]
    return rig.json("run", name, "--yes", *settings)["results"]


def test_every_bundled_protocol_is_run_by_a_test():
    assert set(library.bundled()) == {*SHORTENED, "demo", "lesion-study-by-hand"}


def test_the_lesion_study_offers_another_burn_up_to_its_count(rig):
    results = run_shortened(rig, "lesion-study")
    checked = next(result for result in results if result["do"] == "ablate_and_check")
    assert (checked["burns"], checked["reached"]) == (2, False)
    assert len(rig.events("rf_started")) == 2
    assert any("Burn again?" in answer["text"] for answer in rig.events("answer"))
    assert rig.json("compare", rig.experiment)["ted"]["ratio"] == pytest.approx(1, abs=0.1)


def test_pacing_in_fibrillation_uses_the_measured_df(rig):
    results = run_shortened(rig, "pacing-in-fibrillation")
    assert results[0]["fibrillating"]
    rate_hz = rig.events("step_started")[2]["settings"]["rate_hz"]
    assert rate_hz == pytest.approx(0.95 * results[1]["df_hz"])


def test_excitability_paces_at_twice_the_threshold_that_it_found(rig):
    threshold, refractory, restitution, _ = run_shortened(rig, "excitability")
    assert threshold["current_ma"] in (0.6, 0.8)
    assert rig.events("train_started")[-1]["current_ma"] == 2 * threshold["current_ma"]
    assert refractory["erp_ms"] in (100, 140)
    assert restitution["curve"][0]["s2_ms"] == 240
    assert f"{refractory['erp_ms']:g} ms" in rig.events("note")[0]["text"]


def test_a_stored_experiment_runs_again_unchanged(start_rig):
    first = start_rig()
    run_shortened(first, "drug-epochs")
    stored = first.stored()
    assert [each.label for each in stored.recordings] == 2 * ["baseline"] + 4 * ["0.5 uM"]
    epochs = [each.first_sample / 5000 for each in stored.recordings[2::2]]
    assert epochs[1] - epochs[0] > 2.5

    second = start_rig(text=stored.rig_text)
    assert second.json("check", first.experiment, "--rig", first.experiment)["timeline"]
    second.json("run", first.experiment, "--yes")
    assert second.stored().protocols == stored.protocols
    settings = [[e["settings"] for e in rig.events("step_started")] for rig in (first, second)]
    assert settings[0] == settings[1]


@pytest.mark.virtual_time(tissue=False)
def test_a_run_survives_its_client_and_holds_before_the_operator_is_needed(rig):
    client = start(rig, PACE, PACE, SHORT_BURN, NOTE)
    wait_until(lambda: rig.sim()["stimulating"])
    client.send_signal(signal.SIGHUP)
    assert await_state(rig, "holding")["step"]["number"] == 3
    assert (rig.sim()["pulses"], rig.sim()["rf_on_at"]) == (10, None)
    assert rig.status()["state"] == "safe"

    done = rig.eprig("attach", typed="yes\n")
    assert done.returncode == 0, done.stderr
    assert "[1/4]" in done.stderr
    assert "Ablate at 15 W for 0.5 s?" in done.stderr
    assert len(rig.events("rf_ended", "note")) == 2


def test_a_burn_that_lost_its_operator_is_never_repeated(rig):
    client = start(rig, LONG_BURN, NOTE)
    wait_until(lambda: rig.sim()["rf_on"])
    assert rig.eprig("attach").returncode == 3
    client.kill()
    await_state(rig, "holding")
    assert not rig.sim()["rf_on"]
    assert rig.eprig("resume").returncode == 0
    assert rig.eprig("attach", "--yes").returncode == 3
    assert job(rig)["state"] == "holding"

    done = rig.eprig("attach", "--json", typed="yes\n")
    assert "It will not be repeated" in done.stderr
    assert json.loads(done.stdout)["results"][0]["interrupted"]
    assert len(rig.events("rf_started")) == len(rig.events("note")) == 1


@pytest.mark.virtual_time(tissue=False)
def test_pause_resume_and_abort(rig):
    client = start(rig, PACE, SHORT_BURN, PACE.replace("1.5", "100"), NOTE)
    wait_until(lambda: rig.sim()["stimulating"])
    rig.link.call("pause")
    await_state(rig, "paused")
    assert (rig.sim()["pulses"], rig.sim()["rf_on_at"]) == (5, None)
    assert "paused" in rig.eprig("status").stdout

    assert rig.eprig("resume").returncode == 0
    wait_until(lambda: rig.sim()["pulses"] > 5)
    assert rig.eprig("abort").returncode == 0
    assert finished(client).returncode == 1
    assert not rig.sim()["stimulating"]
    assert (len(rig.events("rf_started")), rig.events("note")) == (1, [])
    assert rig.eprig("resume").returncode == 2


@pytest.mark.virtual_time(tissue=False)
def test_a_stop_or_a_trip_ends_the_run_with_its_data_kept(rig):
    for status, end in (
        (1, lambda client: client.send_signal(signal.SIGINT)),
        (3, lambda client: rig.sim("fault", name="overheat")),
    ):
        client = start(rig, PACE, LONG_BURN, NOTE)
        wait_until(lambda: rig.sim()["rf_on"])
        end(client)
        assert finished(client).returncode == status
        assert not rig.sim()["rf_on"]
    assert not rig.events("note")
    assert rig.eprig("shutdown").returncode == 0
    assert [each.open().samples > 0 for each in rig.stored().recordings] == 4 * [True]


def test_a_run_ends_with_its_reason_at_a_limit_a_timeout_or_a_missing_measurement(rig):
    done = finished(start(rig, PACE, LONG_BURN.replace("15", "99")))
    assert done.returncode == 2
    assert "p.toml:" in done.stderr
    assert rig.sim()["pulses"] == 0  # everything is checked before the first step

    wait = '{{do = "wait_until", condition = "{}", timeout_s = {}, on_timeout = "{}"}}'
    slow = wait.format("live.df_hz < 3 and live.temperature_c > 30", 60, "fail")
    absent = wait.format("not live.ted_ms > 0", 0.3, "continue")
    never = wait.format("live.fibrillating", 0.3, "fail")
    done = finished(start(rig, slow, absent, never, NOTE))
    assert (done.returncode, "did not hold within 0.3 s" in done.stderr) == (1, True)
    assert [event["result"]["met"] for event in rig.events("step_ended")] == [True, False]

    find = '{do = "threshold", save_as = "t", rate_hz = 4, from_ma = 0.1, pulses = 5}'
    done = finished(start(rig, find, PACE.replace("= 2", '= "2 * t.current_ma"')))
    assert done.returncode == 1
    assert "Step 2 cannot run. `t.current_ma` has no value: 0.1 mA did not capture" in done.stderr
    assert len(rig.events("train_started")) == 1


@pytest.mark.virtual_time(tissue=False)
def test_a_train_of_two_uploads_is_counted_and_its_seam_reported(start_rig):
    limits = "[limits.pacing]\nmax_rate_hz = 200\n"
    rig = start_rig(extra=limits)
    sweep = {"from_hz": 190, "to_hz": 200, "duration_s": 26, "current_ma": 0.1, "width_ms": 0.5}
    result = rig.perform(do="frequency_sweep", **sweep)
    uploads = [event["pulses"] for event in rig.events("train_started")]
    assert len(uploads) == 2
    assert result["pulses_seen"] == rig.sim()["pulses"] == sum(uploads) == 5070
    assert [event["cause"] for event in rig.events("warning")] == ["upload_seam"]
