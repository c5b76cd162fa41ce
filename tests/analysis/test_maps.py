import numpy as np
import pytest
from scipy.io import loadmat

from eprig.analysis import AnalysisError
from eprig.analysis.maps.artefacts import find_artefacts
from eprig.analysis.maps.beat_map import map_beat
from eprig.analysis.maps.layout import flatten, rasterise
from eprig.analysis.maps.velocity import local_velocities
from tests.analysis import made

GRID = np.array([(x, y, 0.0) for y in range(0, 12, 3) for x in range(0, 12, 3)])
DELAYS_S = GRID @ (0.8, 0.6, 0) / 400  # 0.4 m/s


def wave(starts_s, rate_hz, duration_s=1.0, delays_s=DELAYS_S, noise_mv=0.01, **shape):
    columns = [made.beats(np.add(starts_s, d), duration_s, rate_hz, **shape) for d in delays_s]
    signals = np.column_stack(columns)
    return signals + np.random.default_rng(0).normal(0, noise_mv, signals.shape)


def times_s(found):
    return np.array([site.activation_s for site in found.sites], dtype=float)


@pytest.fixture(scope="module")
def sock(data):
    folder = data / "utah_tank_sock"
    run = loadmat(folder / "cool1-atdr-run1.mat", squeeze_me=True, struct_as_record=False)["onerun"]
    return run.potvals[192:320].T / 1000, np.loadtxt(folder / "25feb97_sock.pts")


@pytest.mark.parametrize("noise_mv", [0, 0.01])
@pytest.mark.parametrize(("rate_hz", "width_ms"), [(100, 15), (500, 3), (1000, 2), (20000, 3)])
def test_a_unipolar_lead_activates_at_its_steepest_downslope(rate_hz, width_ms, noise_mv):
    found = map_beat(wave([0.4], rate_hz, noise_mv=noise_mv, width_ms=width_ms), rate_hz)
    assert times_s(found) == pytest.approx(0.4 + DELAYS_S, abs=max(0.25 / rate_hz, 0.0004))
    assert [site.voltage_mv for site in found.sites] == pytest.approx([2] * 16, abs=0.25)
    assert (found.start_s, found.end_s, found.beats) == (0, 1, 1)


def test_a_bipolar_lead_activates_at_its_largest_deflection_of_either_sign():
    t = made.times(1, 1000)[:, None]
    signals = 3 + t + np.array([1, -2]) * np.exp(-(((t - [0.4, 0.43]) / 0.004) ** 2))
    assert times_s(map_beat(signals, 1000, lead="bipolar")) == pytest.approx([0.4, 0.43], abs=2e-4)


def test_all_channels_are_timed_in_one_whole_beat_though_the_wave_takes_most_of_the_cycle():
    delays_s = np.linspace(0, 0.14, 8)
    signals = wave(np.arange(-0.07, 1, 0.2), 1000, delays_s=delays_s)
    assert times_s(map_beat(signals, 1000)) == pytest.approx(0.13 + delays_s, abs=5e-4)
    assert times_s(map_beat(signals, 1000, beat=4)) == pytest.approx(0.53 + delays_s, abs=5e-4)
    with pytest.raises(AnalysisError, match="at most 6"):
        map_beat(signals, 1000, beat=7)


@pytest.mark.parametrize("lead", ["unipolar", "bipolar"])
@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize(("rate_hz", "channels", "tail_mv"), [(1000, 1, 4), (5000, 16, -4)])
def test_a_pacing_artefact_is_never_the_activation(lead, told, rate_hz, channels, tail_mv):
    stimuli = (np.array([0.1, 0.4, 0.7]) * rate_hz).astype(int)
    artefact = made.artefacts(stimuli, rate_hz, rate_hz, tail_mv)[:, None]
    options = {"lead": lead, "stimuli": stimuli if told else None}
    signals = wave(stimuli / rate_hz + 0.05, rate_hz, delays_s=DELAYS_S[:channels], sizes=0.5)
    found = map_beat(signals + artefact, rate_hz, **options)
    assert times_s(found) == pytest.approx(0.15 + DELAYS_S[:channels], abs=0.004)
    assert found.stimulus_s == pytest.approx(0.1, abs=0.001)
    assert max(site.voltage_mv for site in found.sites) < 1.6
    uncaptured = wave([], rate_hz, delays_s=DELAYS_S[:channels]) + artefact
    assert np.isnan(times_s(map_beat(uncaptured, rate_hz, **options))).all()


def test_an_abrupt_deflection_that_travels_is_no_artefact():
    since_s = np.maximum(made.times(1, 1000)[:, None] - [0.4, 0.41, 0.42], 0)
    signals = np.sin(2 * np.pi * 100 * since_s) * np.exp(-since_s / 0.01)
    assert times_s(map_beat(signals, 1000)) == pytest.approx([0.4045, 0.4145, 0.4245], abs=0.001)


def test_bad_channels_have_a_reason_and_spoil_no_other():
    signals = wave([0.2, 0.6], 1000)
    signals[:, 0] = 0
    signals[:, 1] = np.random.default_rng(1).normal(0, 3, 1000)
    signals[205:210, 2] = np.nan
    signals[:, 3] = np.clip(20 * signals[:, 3], -2, 2)
    found = map_beat(signals, 1000, beat=1)
    for site, word in zip(found.sites, ("flat", "noise", "missing", "clipped"), strict=False):
        assert site.activation_s is None
        assert word in site.reason
    assert times_s(found)[4:] == pytest.approx(0.2 + DELAYS_S[4:], abs=5e-4)


def test_the_sock_agrees_with_the_literal_steepest_step(sock):
    found = map_beat(sock[0], 1000)
    samples = 1000 * times_s(found)
    assert np.flatnonzero(np.isnan(samples)).tolist() == [95, 115]
    assert (int(np.nanmin(samples)), int(np.nanmax(samples))) == (163, 195)
    literal = 140.5 + np.diff(sock[0][140:240], axis=0).argmin(axis=0)
    assert np.nanmax(np.abs(samples - literal)) <= 0.5
    assert (found.beats, found.stimulus_s) == (2, 0.051)


def test_real_artefacts_are_found_and_real_flutter_has_none(data):
    def columns(name):
        return np.loadtxt(data / name, delimiter=",", skiprows=1)[:, 1:].T

    onsets = [5, 493, 981, 1469, 1957, 2446, 2934, 3422, 3744]
    assert find_artefacts(columns("ep_prucka/paced.csv"), 977).tolist() == onsets
    assert not find_artefacts(columns("iafdb/iaf5_flutter.csv"), 1000).size


@pytest.mark.parametrize("seed", range(4))
def test_a_plane_wave_gives_its_velocity_however_the_patch_is_turned(seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    for found in local_velocities(GRID @ turn + 40, DELAYS_S):
        assert found.velocity_m_per_s == pytest.approx(0.4)
        assert found.direction == pytest.approx(np.array([0.8, 0.6, 0]) @ turn)
    points = flatten(GRID @ turn).points_mm
    assert np.linalg.norm(points - points[0], axis=1) == pytest.approx(np.linalg.norm(GRID, axis=1))


def test_a_velocity_that_cannot_be_known_is_absent():
    assert "together" in local_velocities(GRID, np.zeros(16))[5].reason
    assert "line" in local_velocities([(x, 0, 0) for x in range(7)], np.arange(7) / 100)[3].reason
    assert "wavefront" in local_velocities(GRID, np.abs(GRID[:, 0] - 3) / 400)[5].reason


def test_a_raster_has_y_upwards_and_keeps_the_shape():
    owners = rasterise(flatten(GRID), 80, 40)
    assert owners.shape == (40, 40)
    assert (owners[6, 6], owners[-7, 6], owners[-7, -7], owners[0, 0]) == (12, 0, 3, -1)


def test_every_electrode_is_seen_in_a_sock_in_layers_and_in_a_line(sock):
    layers = flatten(np.r_[GRID, GRID + np.array([0, 0, 1])], ["epi"] * 16 + ["endo"] * 16)
    layouts = {"polar": flatten(sock[1]), "patches": layers, "plane": flatten(GRID[:4])}
    for projection, layout in layouts.items():
        assert layout.projection == projection
        assert set(rasterise(layout, 200, 200).flat) == {-1, *range(len(layout.points_mm))}
