import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d

from eprig.analysis.beats import action_potential, recovery
from eprig.analysis.beats.action_potential import action_potential_durations as apd
from eprig.analysis.beats.unipolar import activation_recovery_intervals as ari
from eprig.analysis.signals.checks import CLIPPED, AnalysisError
from tests.analysis import made_beats as made
from tests.analysis.made_beats import values

RATE_HZ = 2000
hearts = pytest.mark.parametrize("species", made.HEARTS)
TROUBLES = ["none", "noise", "hum", "artefact", "synced artefact", "drift", "alternans", "gap"]


def channels(path):
    stored = np.load(path)
    return dict(zip(stored["names"], stored["signals"].T.astype(float), strict=True))


def troubled(shape, species, trouble):
    """A signal, its stimuli as far as they are known, and each beat's onset and duration."""
    cycle_s, _, duration_s = made.HEARTS[species]
    onsets_s = made.onsets(cycle_s)
    durations_s = duration_s * np.resize([1.1, 0.9] if trouble == "alternans" else 1, 24)
    signal, times_s = shape(onsets_s, durations_s, RATE_HZ), made.clock(onsets_s, RATE_HZ)
    if trouble != "none":
        signal = made.noisy(signal, 0.02 if trouble == "noise" else 0.003)
    if trouble == "hum":
        signal += 0.05 * np.sin(2 * np.pi * 60 * times_s)
    if "artefact" in trouble:
        signal = made.with_artefacts(signal, onsets_s - 0.02, RATE_HZ, 8)
    if trouble == "drift":
        signal += 0.1 * times_s / cycle_s
    if trouble == "gap":
        signal[np.abs(times_s - onsets_s[10] - 0.8 * duration_s) < duration_s / 4] = np.nan
    return signal, onsets_s - 0.02 if "synced" in trouble else (), onsets_s, 1000 * durations_s


def require_right(found, onsets_s, durations_ms, share):
    given = ~np.isnan(values(found, "duration_ms"))
    times_s = values(found, "time_s")[given]
    own = np.searchsorted(onsets_s, times_s - 0.01)
    assert given.sum() >= len(onsets_s) - 2
    assert times_s == pytest.approx(onsets_s[own], abs=0.002)
    assert values(found, "duration_ms")[given] == pytest.approx(durations_ms[own], rel=share)


@hearts
@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("sign", [1, -1])
def test_apd90_holds_from_mouse_to_pig(species, trouble, sign):
    def shape(*arguments):
        return made.potentials(*arguments, plateau=species in ("rabbit", "pig"))

    signal, stimuli_s, *truth = troubled(shape, species, trouble)
    found = apd(sign * 20 * signal - 70, RATE_HZ, stimuli_s=stimuli_s)
    require_right(found, *truth, 0.15 if trouble == "noise" else 0.05)
    assert found.polarity == {1: "up", -1: "down"}[sign]


@hearts
@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("t_wave", [0.25, -0.25])
@pytest.mark.parametrize("named", [True, False])
def test_ari_holds_from_mouse_to_pig(species, trouble, t_wave, named):
    signal, stimuli_s, *truth = troubled(lambda *a: made.unipolar(*a, t_wave), species, trouble)
    found = ari(signal, RATE_HZ, stimuli_s=stimuli_s, species=species if named else None)
    if (species, trouble, named) == ("rat", "alternans", False):
        # With no species, the search begins too late for the short beats.
        assert np.isnan(values(found, "duration_ms")[1::2]).all()
        return
    require_right(found, *truth, 0.08 if trouble == "noise" else 0.04)


@pytest.mark.parametrize("name", ["controlV", "isoV", "infarctV130"])
def test_apd75_of_real_optical_potentials(data, name):
    signals = channels(data / f"optical_paced/{name}.npz")
    with (data / f"optical_paced/{name}_reference.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["apd75_ms"]]
    given_ms = []
    for row in rows:
        beats = apd(signals[row["name"]], 1000, level_percent=75).beats
        at_s = float(row["activation_ms"]) / 1000
        given_ms += [b.duration_ms for b in beats if b.duration_ms and abs(b.time_s - at_s) < 0.004]
    assert len(given_ms) >= 0.85 * len(rows)
    reference_ms = np.median([float(row["apd75_ms"]) for row in rows])
    assert np.median(given_ms) == pytest.approx(reference_ms, abs=3)


def sheet(data, case):
    """Each activated lead, with the membrane potential under it; and the stimuli."""
    folder = data / "finitewave_lesion"
    truth = json.loads((folder / f"{case}.json").read_text())
    potentials = np.load(folder / f"{case}_vm.npy").astype(float).T
    leads = zip(channels(folder / f"{case}.npz").items(), potentials, strict=False)
    active = truth["activation_after_stimulus_ms"]
    kept = [(signal, vm) for (name, signal), vm in leads if active[name] is not None]
    return kept, np.array(truth["stimulus_ms"]) / 1000


@pytest.mark.parametrize("case", ["before", "complete_far_site", "gap_off12"])
def test_ari_follows_the_membrane_potential_of_another_simulator(data, case):
    leads, stimuli_s = sheet(data, case)
    errors_ms = []
    for signal, vm in leads:
        slope = np.gradient(vm)
        true_ms = 60 + slope[slope.argmax() + 60 :].argmin()  # past the notch
        errors_ms += list(values(ari(signal, 1000, stimuli_s=stimuli_s), "duration_ms") - true_ms)
    assert np.isfinite(errors_ms).sum() >= 0.9 * 8 * len(leads)
    assert np.nanmedian(np.abs(errors_ms)) < 7
    assert np.nanpercentile(np.abs(errors_ms), 90) < 15


def test_apd90_of_another_simulators_spike_and_dome(data):
    for _, vm in sheet(data, "before")[0]:
        true_ms = np.flatnonzero(vm > 0.1 * vm.max())[-1] + 0.5 - np.gradient(vm).argmax()
        found = apd(np.tile(vm, 5), 1000)
        assert values(found, "duration_ms")[1:] == pytest.approx(true_ms, abs=2)


@pytest.mark.parametrize("method", [apd, ari])
@pytest.mark.parametrize("sigma", [0.1, 4, 30])
@pytest.mark.parametrize("seed", range(3))
def test_noise_has_no_duration(method, sigma, seed):
    noise = gaussian_filter1d(made.noisy(np.zeros(20_000), 1, seed), sigma)
    assert np.isnan(values(method(noise, RATE_HZ), "duration_ms")).all()


def test_real_fibrillation_has_almost_no_ari(data):
    episodes = np.genfromtxt(data / "mouse_langendorff_fib/raw.csv", delimiter=",", skip_header=1)
    given = [np.isfinite(values(ari(each, 1000), "duration_ms")).sum() for each in episodes.T]
    assert np.count_nonzero(given) <= 5


@pytest.mark.parametrize(("method", "shape"), [(apd, made.potentials), (ari, made.unipolar)])
def test_fibrillation_has_no_duration(method, shape):
    onsets_s = np.cumsum(np.random.default_rng(1).uniform(0.08, 0.16, 60))
    found = method(made.noisy(shape(onsets_s, 0.05, RATE_HZ), 0.005), RATE_HZ)
    assert {beat.reason for beat in found.beats} == {recovery.FIBRILLATING}


@pytest.mark.parametrize(("method", "shape"), [(apd, made.potentials), (ari, made.unipolar)])
def test_a_clipped_beat_has_no_duration(method, shape):
    signal = made.noisy(shape(made.onsets(0.35), 0.17, RATE_HZ), 0.005).clip(-0.6, 0.6)
    assert {beat.reason for beat in method(signal, RATE_HZ).beats} == {CLIPPED}


@pytest.mark.parametrize(("method", "shape"), [(apd, made.potentials), (ari, made.unipolar)])
def test_an_extrastimulus_keeps_its_own_duration(method, shape):
    onsets_s = np.cumsum([0.2] + [0.4] * 7 + [0.26, 0.8, 0.4, 0.4])
    durations_s = np.array([0.18] * 8 + [0.14] + [0.18] * 3)
    found = method(made.noisy(shape(onsets_s, durations_s, RATE_HZ), 0.005), RATE_HZ)
    assert values(found, "duration_ms") == pytest.approx(1000 * durations_s, rel=0.03)


def test_a_beat_on_the_tail_of_another_leaves_both_without_a_duration():
    onsets_s = np.cumsum([0.2] + [0.4] * 7 + [0.165, 0.635, 0.4, 0.4])
    signal = np.minimum(made.potentials(onsets_s, 0.18, RATE_HZ), 1)
    reasons = [beat.reason for beat in apd(made.noisy(signal, 0.005), RATE_HZ).beats]
    assert (
        reasons == [None] * 7 + [action_potential.INTERRUPTED, action_potential.EARLY] + [None] * 3
    )


def test_a_lead_with_no_t_wave_has_no_ari():
    signal = made.noisy(made.unipolar(made.onsets(0.35), 0.17, RATE_HZ, 1e-9), 0.02)
    found = ari(signal, RATE_HZ)
    assert len(found.beats) == 24
    assert np.isnan(values(found, "duration_ms")).all()


@pytest.mark.parametrize("signal", [made.unipolar, made.pressure])
def test_another_kind_of_signal_has_no_apd(signal):
    found = apd(made.noisy(signal(made.onsets(0.35), 0.17, RATE_HZ), 0.005), RATE_HZ)
    assert np.isnan(values(found, "duration_ms")).all()


def test_bad_settings_are_named():
    with pytest.raises(AnalysisError, match="level_percent must lie between 10 and 95"):
        apd(np.zeros(999), 1000, level_percent=0.9)
    with pytest.raises(AnalysisError, match="needs 400 samples a second"):
        ari(np.zeros(999), 250)


def test_a_real_socks_ventricular_leads_agree_and_its_atrial_ones_give_nothing(data):
    stored = loadmat(data / "utah_tank_sock/cool1-atdr-run1.mat", simplify_cells=True)
    sock = stored["onerun"]["potvals"][192:320] / 1000
    found = (ari(lead, 1000, species="dog") for lead in sock)
    given_ms = np.concatenate([values(each, "duration_ms") for each in found])
    given_ms = given_ms[~np.isnan(given_ms)]
    assert given_ms.size >= 90
    assert given_ms == pytest.approx(155, abs=40)  # the sock's QT is about 200 ms


def with_tails(shape, latency_s, size):
    """Each stimulus is followed by an amplifier's slow recovery."""
    onsets_s = made.onsets(0.35)
    since_s = (made.clock(onsets_s, RATE_HZ) - onsets_s[0] + latency_s + 1e-9) % 0.35
    signal = shape(onsets_s, 0.17, RATE_HZ) + size * np.exp(-since_s / 0.003)
    return made.noisy(signal, 0.005), onsets_s - latency_s


@pytest.mark.parametrize(("method", "shape"), [(apd, made.potentials), (ari, made.unipolar)])
@pytest.mark.parametrize("size", [5, -5])
@pytest.mark.parametrize("latency_s", [0.003, 0.007, 0.02])
@pytest.mark.parametrize("synced", [True, False])
def test_an_artefacts_tail_gives_a_right_duration_or_none(method, shape, size, latency_s, synced):
    signal, stimuli_s = with_tails(shape, latency_s, size)
    given_ms = values(method(signal, RATE_HZ, stimuli_s=stimuli_s if synced else ()), "duration_ms")
    given_ms = given_ms[~np.isnan(given_ms)]
    # Unless the stimuli are known, a spike that runs into the upstroke is the potential's peak.
    is_peak = method is apd and size > 0 and latency_s < 0.01 and not synced
    assert given_ms == pytest.approx(150 if is_peak else 170, abs=6)
    if synced and latency_s > 0.01:
        assert given_ms.size >= 23
