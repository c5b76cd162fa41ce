from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from eprig.analysis import AnalysisError
from eprig.analysis.dipole import (
    METHODS,
    PRESETS,
    TEST_TORSO,
    Deflection,
    Dipole,
    DipoleSolver,
    Torso,
    dipole_potentials,
    find_beat,
    find_beats,
    find_deflection,
    guide,
    lead_layout,
    prepare_beat,
    published_layout,
    suggest_exit,
)
from tests.analysis.made_dipoles import (
    LEADS_MM,
    ORIGIN_MM,
    QRS_S,
    ecg,
    maps_mv,
    noisy_maps,
    random_dipoles,
)

SINUS_S = [0.3, 1.1, 1.9]


@pytest.fixture(scope="module")
def solver():
    return DipoleSolver(LEADS_MM, TEST_TORSO)


def errors_mm(found, positions):
    return np.linalg.norm(found.position_mm - positions, axis=1)


def exit_error_mm(solver, beat, signals, rate_hz=1000):
    site = suggest_exit(solver.fit(beat), find_deflection(signals, rate_hz, beat))
    return np.linalg.norm(site.dipole.position_mm - ORIGIN_MM)


def test_the_layouts_run_row_after_row_from_the_top():
    assert published_layout().positions_mm == pytest.approx(LEADS_MM)
    for name in PRESETS:
        torso = Torso.preset(name)
        layout = lead_layout(torso)
        assert (layout.names[0], layout.names[-1]) == ("T1", "T64")
        around = Torso.around(layout.positions_mm)
        assert (around.radius_mm, around.height_mm) == pytest.approx(PRESETS[name])
        assert torso.depth_mm(np.vstack(torso.outline())) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("axis", range(3))
def test_a_torso_is_found_round_half_a_vest_in_any_frame(axis):
    torso = Torso.around(np.roll(LEADS_MM, axis + 1, axis=1) + np.array([300, -50, 1000]))
    assert torso.axis == axis
    assert (torso.radius_mm, *torso.centre_mm) == pytest.approx((125, 300, -50, 1000))


def test_without_noise_position_and_moment_are_exact_whatever_the_reference(solver):
    positions, moments = random_dipoles(300, seed=0)
    maps = maps_mv(positions, moments)
    assert dipole_potentials(LEADS_MM, positions, moments) == pytest.approx(maps)
    found = solver.fit(maps - maps[:, [7]])
    assert errors_mm(found, positions).max() < 0.01
    assert found.moment_ma_mm == pytest.approx(moments, abs=0.002)
    assert not found.bad_fit.any()
    assert found.step_mm[1] == pytest.approx(np.linalg.norm(positions[1] - positions[0]), 1e-4)
    assert (found.at(0).step_mm, found.at(0).chi2) == (None, None)


@pytest.mark.parametrize(("share", "limit_mm"), [(0.01, 0.3), (0.05, 1.2)])
def test_the_error_is_small_and_the_uncertainty_honest(solver, share, limit_mm):
    positions, moments = random_dipoles(3000, seed=1)
    found = solver.fit(noisy_maps(positions, moments, share, seed=2), share)
    errors = errors_mm(found, positions)
    assert np.median(errors) <= limit_mm
    assert errors.max() < 25 * limit_mm
    assert np.mean(errors <= found.uncertainty_mm) == pytest.approx(0.95, abs=0.015)
    within_sd = np.abs(found.position_mm - positions) <= found.sd_mm
    assert within_sd.mean(axis=0) == pytest.approx([0.68] * 3, abs=0.03)
    assert found.chi2.mean() == pytest.approx(1, abs=0.03)


def test_a_weighted_fit_with_dropped_leads_agrees_with_scipy(solver):
    random = np.random.default_rng(3)
    noise, used = random.uniform(0.005, 0.05, 60), random.random(60) > 0.2
    measured = maps_mv([ORIGIN_MM], [[8, -3, 5]])[0] + noise * random.normal(size=60)
    measured[~used] = np.nan

    def misfit(x):
        return ((maps_mv([x[:3]], [x[3:6]])[0] + x[6] - measured) / noise)[used]

    peer = least_squares(misfit, [*ORIGIN_MM, 8, -3, 5, 0])
    chi2 = 2 * peer.cost / (used.sum() - 7)
    found = solver.fit([measured], noise, used=used)
    assert found.position_mm[0] == pytest.approx(peer.x[:3], abs=0.05)
    assert found.chi2[0] == pytest.approx(chi2, 1e-3)
    covariance = chi2 * np.linalg.inv(peer.jac.T @ peer.jac)[:3, :3]
    assert found.covariance_mm2[0] == pytest.approx(covariance, abs=0.003)
    residual = peer.fun * noise[used]
    assert found.rnmse[0] == pytest.approx(residual.std() / measured[used].std(), 0.01)


def test_what_is_no_dipole_is_a_bad_fit_with_a_reason(solver):
    noise = np.random.default_rng(4).normal(size=(300, 60))
    outside = maps_mv([[0, 0, 150]], [[0, 1, 0]])
    found = solver.fit(np.vstack([np.zeros(60), np.full(60, np.nan), outside, np.eye(60), noise]))
    assert found.at(0) is found.at(1) is None
    assert found.reasons[:2] == ("every lead has the same value", "samples are missing")
    assert found.bad_fit.all()
    assert np.isfinite(found.uncertainty_mm[2:]).all()
    assert suggest_exit(found, Deflection(0, 0, 1)).dipole is None


@pytest.mark.parametrize(
    ("positions", "words"),
    [
        (LEADS_MM[::6], "too few leads"),
        (np.outer(np.arange(60.0), [1, 2, 3]), "in a line"),
        (np.zeros((60, 3)), "in a line"),
        (LEADS_MM / 1000, "wrong unit .metres"),
        (LEADS_MM / 10, "wrong unit .cm"),
        (LEADS_MM / 25.4, "wrong unit"),
        (LEADS_MM * 10, "wrong unit"),
        (LEADS_MM * (1, 0, 1), "one plane"),
        (LEADS_MM * np.nan, "finite"),
    ],
)
def test_positions_that_cannot_work_are_refused(positions, words):
    with pytest.raises(AnalysisError, match=words):
        DipoleSolver(positions)


def test_a_torso_or_signals_that_do_not_suit_the_electrodes_are_refused(solver):
    with pytest.raises(AnalysisError, match="wrong unit"):
        Torso(12.5, 21)
    with pytest.raises(AnalysisError, match="from the surface"):
        DipoleSolver(LEADS_MM + 500, TEST_TORSO)
    with pytest.raises(AnalysisError, match="60 positions for 5 leads"):
        solver.fit(np.ones((60, 5)))
    with pytest.raises(AnalysisError, match="11 of 60"):
        solver.fit(np.ones((5, 60)), used=np.arange(60) < 11)


@pytest.mark.parametrize("rate_hz", [250, 1000, 4000])
def test_beats_are_found_and_their_exit_is_early(solver, rate_hz):
    signals = ecg(SINUS_S, 2.4, rate_hz=rate_hz, noise_mv=0.005)
    beats = find_beats(signals, rate_hz)
    assert [each.start_s for each in beats] == pytest.approx(np.subtract(SINUS_S, 0.015), abs=0.02)
    assert all(each.end_s > s + 0.9 * QRS_S for each, s in zip(beats, SINUS_S, strict=True))
    assert find_beat(signals, rate_hz) == beats[2]
    assert find_beat(signals, rate_hz, stimulus_s=1.09).peak_s == beats[1].peak_s
    beat = prepare_beat(signals, rate_hz, beats[1].start_s, beats[1].end_s)
    assert (beat.method, beat.dropped) == ("paced", {})
    assert np.median(beat.noise_mv) == pytest.approx(0.005, 0.15)
    site = suggest_exit(solver.fit(beat), find_deflection(signals, rate_hz, beat))
    assert 1.1 < site.dipole.time_s < 1.125
    assert exit_error_mm(solver, beat, signals, rate_hz) < 4
    assert "earliest" in site.why


def test_noise_holds_no_beat():
    assert find_beats(ecg([], 3), 1000) == ()
    assert prepare_beat(ecg([], 3), 1000).method == "none"


def test_a_pacing_spike_is_neither_noise_nor_the_exit(solver):
    signals = ecg(SINUS_S, 2.4, noise_mv=0.005)
    for onset in (1070, 1095):
        paced = signals.copy()
        paced[onset : onset + 2] += maps_mv([[-40, 0, 50]], [[0, 90, 0]])
        beat = prepare_beat(paced, 1000, 1.06, 1.2)
        assert (beat.method, beat.dropped) == ("paced", {})
        assert beat.noise_mv.max() < 0.008
        assert exit_error_mm(solver, beat, paced) < 4


def test_a_tachycardia_with_wander_and_nothing_flat_gets_its_own_method(solver):
    signals = ecg(np.arange(0.1, 12, 0.25), 12, t_wave_s=0.16)
    phases = np.random.default_rng(5).uniform(0, 7, 60)
    signals += 0.3 * np.sin(2 * np.pi * 0.25 * np.arange(12000)[:, None] / 1000 + phases)
    window = find_beat(signals, 1000, near_s=6.15)
    beat = prepare_beat(signals, 1000, window.start_s, window.end_s)
    assert beat.method == "tachycardia"
    assert "1.06 Hz, for 240 beats" in beat.why
    assert np.median(beat.noise_mv) == pytest.approx(0.01, 0.15)
    bare = prepare_beat(signals, 1000, window.start_s, window.end_s, method="none")
    halfway_mm, peak = np.add(ORIGIN_MM, [-5, -2.5, 5]), np.searchsorted(beat.times_s, 6.145)
    assert errors_mm(solver.fit(beat), halfway_mm)[peak] < 4
    assert errors_mm(solver.fit(bare), halfway_mm)[peak] > 12
    assert prepare_beat(signals, 1000, 6.1, 6.2, method="paced").method == "paced"
    with pytest.raises(AnalysisError, match="three beats"):
        prepare_beat(ecg([0.3], 1), 1000, method="tachycardia")


def test_bad_leads_are_dropped_with_their_reasons(solver):
    signals = ecg(SINUS_S, 2.4, noise_mv=0.005)
    signals[:, 0] += np.random.default_rng(6).normal(0, 0.2, 2400)
    signals[:, 1] = 0.3
    signals[:, 2] = np.random.default_rng(7).normal(0, 0.05, 2400)
    signals[1150, 3] = np.nan
    tallest = int(np.ptp(signals[:, 4:], axis=0).argmax()) + 4
    signals[:, tallest] = np.clip(signals[:, tallest] - signals[0, tallest], -0.6, 0.6)
    beat = prepare_beat(signals, 1000, 1.08, 1.2)
    words = {0: "over 0.12", 1: "flat", 2: "under 2 times", 3: "missing", tallest: "clipped"}
    assert list(beat.dropped) == np.flatnonzero(~beat.used).tolist() == list(words)
    assert all(words[lead] in why for lead, why in beat.dropped.items())
    assert exit_error_mm(solver, beat, signals) < 4


def test_averaging_takes_only_like_beats_and_lowers_the_noise():
    onsets_s = 0.3 + 0.503 * np.arange(10)
    signals, clean = ecg(onsets_s, 5.4, noise_mv=0.03), ecg(onsets_s, 5.4, noise_mv=0)
    signals[2200:2650] = 2 * signals[:100].mean(axis=0) - signals[2200:2650]
    truth = clean[280:400] - clean[0]
    beat = prepare_beat(signals, 1000, 0.28, 0.4, average=20)
    assert beat.averaged == 9
    assert (beat.signals_mv - truth).std() == pytest.approx(0.01, 0.15)
    assert np.median(beat.noise_mv) == pytest.approx(0.01, 0.15)
    timed = prepare_beat(signals, 1000, 0.28, 0.4, repeats_s=[*(onsets_s[:4] - 0.02), 9.0])
    assert timed.averaged == 4
    assert (timed.signals_mv - truth).std() == pytest.approx(0.015, 0.15)


@pytest.mark.filterwarnings("error")
def test_any_cut_with_any_gaps_gives_a_fit_or_a_clear_error(solver):
    random, whole, fitted = np.random.default_rng(8), ecg([0.1, 0.5, 0.9, 1.3], 1.5), 0
    for case in range(60):
        first, length = random.integers(1400), int(1500 ** random.random())
        signals = whole[first : first + length].copy()
        if case % 3 == 0:
            signals[random.integers(len(signals)) :][: random.integers(200)] = np.nan
            signals[:, random.integers(60)] = np.nan
        start_s, method = random.random() * len(signals) / 1000, random.choice(METHODS)
        with suppress(AnalysisError):
            beat = prepare_beat(signals, 1000, start_s, start_s + 0.08, method=method, average=3)
            found = solver.fit(beat)
            assert np.isfinite(found.uncertainty_mm[~found.bad_fit]).all()
            assert suggest_exit(found, find_deflection(signals, 1000, beat)).why
            fitted += 1
    assert fitted > 15


def test_guidance_points_from_the_tip_to_the_target():
    tip, target = Dipole((1, 1, 1), (2, 0, 0), 0.6), Dipole((4, 1, -3), (3, 3, 0), 0.8)
    way = guide(tip, target)
    assert (way.distance_mm, way.angle_deg, way.uncertainty_mm) == pytest.approx((5, 45, 1))
    assert way.direction == pytest.approx((0.6, 0, -0.8))
    assert not way.within_uncertainty
    there = guide(replace(target, moment_ma_mm=(0, 0, 0)), target)
    assert (there.direction, there.angle_deg, there.within_uncertainty) == (None, None, True)


@pytest.mark.parametrize("subset", [False, True])
def test_the_dalhousie_maps_fit_within_their_heart(data, subset):
    folder = data / "dalhousie_torso_dipole"
    nodes, heart = (np.loadtxt(folder / f"dal{name}.pts") for name in ("torso", "epi"))
    maps = np.array([np.loadtxt(path) for path in sorted(folder.glob("*.pot"))])
    leads = np.loadtxt(folder / "daltorso.leadlinks", int, skiprows=1)[:, 1] - 1
    leads = leads if subset else slice(None)
    solver = DipoleSolver(nodes[leads])
    found = solver.fit(maps[:, leads])
    assert (solver.torso.axis, len(found)) == (1, 6)
    assert ((heart.min(axis=0) < found.position_mm) & (found.position_mm < heart.max(axis=0))).all()
    assert not found.bad_fit.any()
