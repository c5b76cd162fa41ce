import threading
from itertools import permutations, product

import numpy as np
import pytest
from scipy.signal import get_window, lfilter

from eprig.analysis import AnalysisError
from eprig.analysis.bicoherence import bispectrum, coupling
from eprig.analysis.bicoherence.pairs import cross_bicoherence
from eprig.analysis.bicoherence.surrogates import surrogate_batches

BIN_HZ = 100 / 128
QUICK = {"surrogates": 12, "iterations": 4}


def of_rows(rows, *arguments, **options):
    return cross_bicoherence(np.transpose(rows), *arguments, **options)


def coupled_tones(seed=1, blocks=32, rate_hz=100, noise=0.0):
    """x and y, each with 3 and 12 Hz; only y has a product of its 3 Hz and the other's 12 Hz."""
    random = np.random.default_rng(seed)
    times_s = np.arange(round(blocks * 1.28 * rate_hz)) / rate_hz
    block = (times_s / 1.28 + 1e-9).astype(int)
    x1, x2, y1, y2 = (
        2 * np.pi * (hz * times_s + random.random(blocks)[block]) for hz in (3, 12, 3, 12)
    )
    tones = np.cos([[x1, x2, x1 + x2], [y1, y2, y1 + x2]]).sum(axis=1)
    return tones + noise * random.normal(size=tones.shape)


def noise(channels, samples, seed=0):
    return np.random.default_rng(seed).normal(size=(channels, samples))


def surrogates_of(signal, count, iterations, seed=0):
    return np.concatenate(list(surrogate_batches(signal, count, iterations=iterations, seed=seed)))


def literal_spectra(signal, window):
    pieces = [signal[start : start + 128] for start in range(0, signal.size - 127, 64)]
    return np.array([np.fft.fft((each - each.mean()) * get_window(window, 128)) for each in pieces])


def literal_bispectrum(a, b, f1, f2):
    return np.mean(a[:, f1] * b[:, f2] * np.conj(a[:, f1 + f2]))


def literal_bicoherence(a, b, f1, f2):
    powers = [np.mean(np.abs(each) ** 2) for each in (a[:, f1], b[:, f2], a[:, f1 + f2])]
    return abs(literal_bispectrum(a, b, f1, f2)) ** 2 / np.prod(powers)


def literal_candidates(x, y):
    a, b = literal_spectra(x, "boxcar"), literal_spectra(y, "boxcar")
    raw = {bins: literal_bispectrum(a, b, *bins) for bins in product(range(-2, 29), repeat=2)}
    hexagon = [(m, n) for m, n in product(range(-2, 3), repeat=2) if abs(m + n) <= 2]
    height = {
        (i, j): abs(
            sum((1 - 0.16 * (m * m + m * n + n * n)) * raw[i + m, j + n] for m, n in hexagon)
        )
        for i, j in product(range(27), repeat=2)
    }
    band, around = list(product(range(1, 26), repeat=2)), list(product((-1, 0, 1), repeat=2))
    peaks = {
        (i, j) for i, j in band if all(height[i, j] >= height[i + m, j + n] for m, n in around)
    }
    return peaks | {max(band, key=height.get)}


def test_the_published_example_couples_one_way_only():
    found = of_rows(coupled_tones(), 100).whole
    x_with_y, y_with_x = found.pairs
    assert (y_with_x.a, y_with_x.b) == (1, 0)
    assert (y_with_x.f1_hz, y_with_x.f2_hz) == pytest.approx((3, 12), abs=BIN_HZ / 2)
    assert y_with_x.bicoherence == pytest.approx(0.89, abs=0.04)
    assert found.coupled == (y_with_x,)
    assert not x_with_y.coupled
    assert (found.organization_index, found.harmonic_organization_index) == (1, 1)
    assert found.dominant_hz == y_with_x.f1_hz
    spectra = bispectrum.Segments(128, 64).spectra(coupled_tones(), tapered=True)
    peak = bispectrum.Peaks(*np.array([[1], [4], [15]]))
    assert (
        bispectrum.bicoherence_at(peak, spectra[:1], spectra, bispectrum.mean_power(spectra)) < 0.06
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_peak_is_found_in_noise_5_db_above_the_tones(seed):
    signals = coupled_tones(seed, noise=(1.5 * 10**0.5) ** 0.5)
    peak = of_rows(signals, 100, **QUICK).whole.pairs[1]
    assert (peak.f1_hz, peak.f2_hz) == pytest.approx((3, 12), abs=1.5 * BIN_HZ)


@pytest.mark.parametrize("rate_hz", [128, 977, 2000, 20_000])
def test_any_rate_gives_the_same_peak_and_nothing_aliases(rate_hz):
    signals = coupled_tones(rate_hz=rate_hz)
    if rate_hz > 200:  # would fold onto 12 Hz
        signals += 3 * np.sin(2 * np.pi * 88 * np.arange(signals.shape[1]) / rate_hz)
    peak = of_rows(signals, rate_hz, **QUICK).whole.pairs[1]
    assert (peak.f1_hz, peak.f2_hz) == (4 * BIN_HZ, 15 * BIN_HZ)
    assert peak.bicoherence == pytest.approx(0.91, abs=0.03)


def test_every_pair_agrees_with_a_literal_version():
    signals = np.vstack([coupled_tones(blocks=8, noise=0.5), noise(1, 1024)])
    found = of_rows(signals, 100, method="plain", threshold=0.02, **QUICK).whole
    assert [(peak.a, peak.b) for peak in found.pairs] == list(permutations(range(3), 2))
    for strongest in found.pairs:
        x, y = signals[strongest.a], signals[strongest.b]
        a, b = literal_spectra(x, "hann"), literal_spectra(y, "hann")
        fakes = [
            literal_spectra(row, "hann") for row in surrogates_of((x - x.mean()) / x.std(), 12, 4)
        ]
        strengths = {}
        for f1, f2 in literal_candidates(x, y):
            chance = [literal_bicoherence(fake, b, f1, f2) for fake in fakes]
            limit = np.mean(chance) + 2 * np.std(chance, ddof=1)
            strengths[f1 * BIN_HZ, f2 * BIN_HZ] = literal_bicoherence(a, b, f1, f2) - limit
        assert (strongest.f1_hz, strongest.f2_hz) == max(strengths, key=strengths.get)
        assert strongest.strength == pytest.approx(max(strengths.values()), abs=1e-4)
        counted = {
            (peak.f1_hz, peak.f2_hz): peak.strength
            for peak in found.coupled
            if (peak.a, peak.b) == (strongest.a, strongest.b)
        }
        expected = {place: value for place, value in strengths.items() if value > 0.02}
        assert counted == pytest.approx(expected, abs=1e-4)


def test_surrogates_agree_with_a_literal_version():
    signal, random = noise(1, 301)[0] ** 3, np.random.default_rng(4)
    for fast in surrogates_of(signal, 3, 5, seed=4):
        slow = random.permutation(signal)
        for _ in range(5):
            phases = np.exp(1j * np.angle(np.fft.fft(slow)))
            shaped = np.fft.ifft(np.abs(np.fft.fft(signal)) * phases).real
            slow = np.sort(signal)[np.argsort(np.argsort(shaped))]
        assert fast == pytest.approx(slow, rel=1e-6)


def test_surrogates_keep_the_values_and_nearly_the_spectrum():
    signal = lfilter([1], [1, -1.6, 0.9], noise(1, 50_000)[0]).round(1)
    rows = surrogates_of(signal, 3, 20)  # more than one batch
    assert (np.sort(rows) == np.sort(signal).astype(np.float32)).all()
    wanted = np.abs(np.fft.rfft(signal))
    for row in rows:
        assert np.linalg.norm(np.abs(np.fft.rfft(row)) - wanted) < 0.01 * np.linalg.norm(wanted)
    assert np.abs(np.corrcoef([signal, *rows]) - np.eye(4)).max() < 0.1


@pytest.mark.parametrize("samples", [192, 300, 500, 1000, 2000])
@pytest.mark.parametrize("kind", ["white", "brown", "spiky"])
def test_uncoupled_noise_has_an_index_of_zero(kind, samples):
    signals = noise(12, samples, seed=samples)
    signals = {"white": signals, "brown": signals.cumsum(axis=1), "spiky": signals**7}[kind]
    found = of_rows(signals, 100, threshold=0.5, **QUICK).whole
    assert (found.organization_index, found.harmonic_organization_index) == (0, 0)
    assert found.dominant_hz is None
    assert len(found.pairs) == 12 * 11


def test_the_plain_method_takes_short_noise_for_coupling():
    assert of_rows(noise(12, 500), 100, method="plain").whole.organization_index > 0.5


def test_one_shared_artefact_is_not_coupling():
    signals = noise(4, 3000)
    signals[:, 1500:1503] += 300
    assert of_rows(signals, 100, method="plain", **QUICK).whole.coupled
    assert not of_rows(signals, 100, **QUICK).whole.coupled


def test_steady_tones_that_merely_add_up_are_not_coupling():
    times_s = np.arange(3000) / 100
    x, y = (sum(np.sin(2 * np.pi * hz * times_s + k * hz) for hz in (3, 12, 15)) for k in (1, 2))
    peaks = of_rows([x, y] + 0.1 * noise(2, 3000), 100).whole
    assert not peaks.coupled


def test_a_record_too_short_to_show_coupling_says_so():
    assert "too short" in of_rows(noise(2, 500), 100, **QUICK).notes[0]
    assert not of_rows(noise(2, 1000), 100, **QUICK).notes


def test_the_seed_decides_the_result_and_the_workers_do_not():
    signals = np.vstack([coupled_tones(blocks=10), noise(3, 1280)])
    one = of_rows(signals, 100, epoch_s=6, **QUICK)
    assert one == of_rows(signals, 100, epoch_s=6, workers=3, **QUICK)
    assert one != of_rows(signals, 100, epoch_s=6, seed=1, **QUICK)


def test_bad_channels_are_left_out_and_change_nothing_else():
    x, y = coupled_tones()
    gapped = np.where(np.arange(x.size) == 9, np.nan, x)
    found = of_rows([0 * x, x, gapped, y.clip(-1, 1), 1e-6 * y + 5], 100, **QUICK).whole
    alone = of_rows([x, y], 100, **QUICK).whole
    assert [bool(reason) for reason in found.left_out] == [True, False, True, True, False]
    assert [(peak.a, peak.b) for peak in found.pairs] == [(1, 4), (4, 1)]
    assert found.pairs[1].strength == pytest.approx(alone.pairs[1].strength, abs=0.01)
    assert found.organization_index == alone.organization_index == 1


@pytest.mark.parametrize(("shape", "reason"), [((1, 999), "two channels"), ((3, 191), "shorter")])
def test_too_little_signal_gives_a_reason_and_no_index(shape, reason):
    found = of_rows(noise(*shape), 100).whole
    assert found.organization_index is None
    assert reason in found.reason


def test_epochs_show_when_coupling_begins():
    signals = noise(4, 2 * 4096 + 50)
    signals[:2, 4096:-50] = coupled_tones()
    before, after = of_rows(signals, 100, epoch_s=40.96, **QUICK).epochs
    assert (before.organization_index, before.counts) == (0, ())
    assert (after.start_s, after.end_s, after.organization_index) == (40.96, 81.92, 0.5)
    assert after.counts == ((4 * BIN_HZ, 1), (15 * BIN_HZ, 1))


@pytest.mark.parametrize(
    ("f1", "f2", "expected"),
    [(3, 3, True), (9, 3, True), (3, 19, True), (3, 21, False), (6, 9, False), (3, 1, False)],
)
def test_harmonic_peaks_join_the_dominant_frequency_and_a_multiple(f1, f2, expected):
    peak = coupling.BicoherencePeak(0, 1, f1, f2, 1, 1, True)
    assert coupling.is_harmonic(peak, 3, 6, 1) == expected


def test_the_dominant_frequency_is_the_one_in_most_peaks():
    peaks = [coupling.BicoherencePeak(0, 1, *hz, 1, 1, True) for hz in [(2, 2), (3, 7), (7, 9)]]
    assert coupling.most_involved_hz(coupling.counts_by_frequency(peaks)) == 7


def test_progress_rises_to_one_and_can_stop_the_work():
    shares, threads = [], threading.active_count()
    of_rows(noise(3, 500), 100, progress=shares.append, **QUICK)
    assert shares == sorted(shares)
    assert shares[-1] == 1

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        of_rows(noise(3, 500), 100, iterations=10**9, workers=2, progress=interrupt)
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    "option",
    [
        *({"surrogates": 1}, {"workers": 0}, {"seed": -1}, {"max_hz": 26}, {"epoch_s": 1.0}),
        *({"overlap": 1}, {"smoothing_points": 4}, {"segment_samples": 127}, {"threshold": np.nan}),
    ],
    ids=str,
)
def test_a_bad_parameter_is_named(option):
    with pytest.raises(AnalysisError, match=next(iter(option))):
        of_rows(noise(2, 500), 100, **option)


def test_channels_may_come_one_at_a_time():
    rows = noise(3, 500)
    assert cross_bicoherence(iter(rows), 100, **QUICK) == of_rows(rows, 100, **QUICK)
