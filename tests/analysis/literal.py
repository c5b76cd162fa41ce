"""The methods as they are written down, with no thought for speed. Benchmarks time them too."""

import numpy as np
from scipy.signal import butter, filtfilt, periodogram


def envelope(signal, rate_hz):
    band = filtfilt(*butter(3, (40, 250), "bandpass", fs=rate_hz), signal - signal.mean())
    return filtfilt(*butter(3, 20, fs=rate_hz), np.abs(band))


def highest_peaks_hz(enveloped, rate_hz):
    """Of each 2 s, padded to bins of 0.02 Hz."""
    hz, power = periodogram(enveloped.reshape(-1, 2 * rate_hz), rate_hz, "hann", 50 * rate_hz)
    band = (hz > 1) & (hz <= 20)
    return hz[band][power[:, band].argmax(axis=1)]


def nse_measures(spectrum, periods, rate_hz):
    unit = (spectrum - spectrum.min()) / np.ptp(spectrum)
    return rate_hz / periods[spectrum.argmax()], spectrum.max(), unit.mean(), unit.std()


def static_nse(signal, periods):
    scaled, spectrum = (signal - signal.mean()) / signal.std(), []
    for w in periods:
        n = signal.size // w
        e = sum(scaled[k * w : (k + 1) * w] for k in range(n)) / n
        spectrum.append(np.sqrt(n * np.mean(e**2)))
    return np.array(spectrum)


def continuous_nse(signal, periods, window, rate_hz):
    """The measures after each sample."""
    scaled, pieces = (signal - signal.mean()) / signal.std(), window // periods
    means, measures = [np.zeros(w) for w in periods], []
    for index, sample in enumerate(scaled):
        for e, n in zip(means, pieces, strict=True):
            e[index % e.size] = (n - 1) / n * e[index % e.size] + sample / n
        spectrum = np.sqrt(pieces * [e @ e / e.size for e in means])
        measures.append(nse_measures(spectrum, periods, rate_hz))
    return np.array(measures)
