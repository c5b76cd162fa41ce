"""Body-surface signals from known dipoles, by a formula written apart from the solver's."""

import numpy as np

_ANGLES, _HEIGHTS = np.meshgrid(np.radians(np.linspace(-100, 90, 10)), np.linspace(105, -105, 6))
LEADS_MM = np.stack([125 * np.sin(_ANGLES), 125 * np.cos(_ANGLES), _HEIGHTS], -1).reshape(-1, 3)
ORIGIN_MM = np.array([25.0, 40.0, -10.0])
QRS_S = 0.09


def maps_mv(positions_mm, moments_ma_mm):
    """Worked in SI units."""
    offsets_m = (LEADS_MM - np.asarray(positions_mm)[:, None]) / 1e3
    along = np.einsum("sli,si->sl", offsets_m, np.asarray(moments_ma_mm) / 1e6)
    return 1e3 * along / (4 * np.pi * 0.12 * np.linalg.norm(offsets_m, axis=2) ** 3)


def random_dipoles(count, seed, reach=0.8):
    """Evenly within a share of the torso's radius and height, pointing anywhere."""
    random = np.random.default_rng(seed)
    radii, turns = 125 * np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
    heights = random.uniform(-105, 105, count)
    positions = reach * np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    return positions, random.normal(size=(count, 3))


def noisy_maps(positions_mm, moments, share, seed):
    """Each scaled to an RMS of 1 mV about the mean of its leads, with `share` of that as noise."""
    maps = maps_mv(positions_mm, moments)
    maps /= maps.std(axis=1, keepdims=True)
    return maps + share * np.random.default_rng(seed).normal(size=maps.shape)


def ecg(onsets_s, duration_s, *, rate_hz=1000, noise_mv=0.01, t_wave_s=0.12, seed=0):
    """Each QRS leaves ORIGIN_MM and travels 30 mm. A T wave follows; each lead has an offset."""
    random = np.random.default_rng(seed)
    times = np.arange(round(duration_s * rate_hz)) / rate_hz
    signals = random.normal(0, noise_mv, (times.size, 60)) + random.normal(0, 0.5, 60)
    t_map = maps_mv([[0, 20, 0]], [[-2, -2, 1]])
    for onset_s in onsets_s:
        phase = (times - onset_s) / QRS_S
        during = (phase > 0) & (phase < 1)
        at = phase[during, None]
        positions = ORIGIN_MM + at**2 * (-20, -10, 20)
        signals[during] += maps_mv(positions, np.sin(np.pi * at) ** 2 * (12, 9, -6))
        late = np.clip((times - onset_s - QRS_S) / t_wave_s, 0, 1)
        signals += np.sin(np.pi * late)[:, None] * t_map
    return signals
