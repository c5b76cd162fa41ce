"""How often `compare` finds a change where there is none, and finds one that is there."""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, show
from benchmarks.signals import DATA, NO_DATA
from eprig.analysis import compare_delays, compare_df_variance, dominant_frequency, stimulus_delay
from eprig.hal.sim.emulator import TICK_HZ
from eprig.hal.sim.heart import LEADS, Preparation
from tests.analysis import made
from tests.analysis.made_series import (
    DELAY_COURSES,
    delay_pair,
    df_series,
    share_excluding_1,
    share_under_5_percent,
    stretch_pairs,
    wandering,
)
from tests.support.wfdb_package import wfdb

MOST_FALSE_PERCENT = 7
LEAST_FOUND_PERCENT = 80
RATE_HZ = 1000
SEGMENT_S = 2
TENTH_OF_VARIANCE = 0.1**0.5  # as a factor on deviations
DF_KINDS = {
    "independent": {},
    "correlated 0.5": {"correlation": 0.5},
    "correlated 0.8": {"correlation": 0.8},
    "3% halved or doubled": {"correlation": 0.3, "stray": 0.03},
}
VF_RECORDS = ("422", "426", "430")  # those of vfdb that have fibrillation


def df_unchanged(what, pairs, most=MOST_FALSE_PERCENT):
    found = [compare_df_variance(*pair) for pair in pairs]
    tested = sum(each.p is not None for each in found)
    by_f = share_under_5_percent(each.f_p for each in found)
    false = share_under_5_percent(each.p for each in found)
    note = f"{tested} of {len(found)} pairs tested; by F {by_f:.0%}"
    yield Figure(f"{what}: p < 0.05", 100 * false, "%", most, note=note)
    yield Figure("  interval excludes 1", 100 * share_excluding_1(found), "%", most)


def df_fallen(what, pairs):
    found = [compare_df_variance(*pair) for pair in pairs]
    share = np.mean([each.p is not None and each.p < 0.05 for each in found])
    ratio = np.median([each.variance_ratio for each in found if each.variance_ratio])
    note = (
        f"{len(found)} pairs; median ratio {ratio:.1f}; "
        f"interval excludes 1 in {share_excluding_1(found):.0%}"
    )
    yield Figure(f"{what}: p < 0.05", 100 * share, "%", least=LEAST_FOUND_PERCENT, note=note)


def ted_unchanged(what, pairs):
    found = [compare_delays(*pair) for pair in pairs]
    given = [each.ratio_interval for each in found if each.ratio_interval]
    margin = np.median([(high / low) ** 0.5 - 1 for low, high in given])
    note = f"{len(given)} of {len(found)} pairs; median margin {margin:.1%}"
    share = 100 * share_excluding_1(found)
    yield Figure(f"{what}: interval excludes 1", share, "%", MOST_FALSE_PERCENT, note=note)


def df_of(channels, rate_hz=RATE_HZ, **options):
    """(channels, segments), with NaN where there is no DF."""
    results = [dominant_frequency(each, rate_hz, **options) for each in channels]
    return np.array([[segment.df_hz for segment in each.segments] for each in results], float)


def made_fibrillation_df(random, duration_s, unsteadiness=1.0):
    """The DF measured on one channel, whose cycle length wanders about 140 ms."""
    count = 8 * duration_s
    changes = 0.06 * wandering(random, (count,), 0.95) + random.normal(0, 0.08, count)
    at_s = np.cumsum(0.14 * np.exp(unsteadiness * changes))
    noise = made.interference(duration_s, RATE_HZ, seed=random.integers(2**32))
    return df_of([made.beats(at_s, duration_s, RATE_HZ) + noise])


def made_df(random, pairs):
    yield "DF with no change: made series on two channels, then a made signal"
    for kind, settings in DF_KINDS.items():
        for lengths_s in ((20, 20), (60, 60), (120, 20)):
            sides = [
                [df_series(random, length_s // SEGMENT_S, **settings) for length_s in lengths_s]
                for _ in range(pairs)
            ]
            yield from df_unchanged("{}, {} s against {}".format(kind, *lengths_s), sides)
    minutes = pairs // 3
    steady = made_fibrillation_df(random, 60 * minutes)
    yield from df_unchanged("fibrillation, 20 s", stretch_pairs(steady, 10, furthest=1))
    yield from df_unchanged("fibrillation, 60 s", stretch_pairs(steady, 30, furthest=2))

    yield "DF whose variance falls tenfold, 60 s a side"
    for kind, settings in DF_KINDS.items():
        sizes_hz = (0.5, 0.5 * TENTH_OF_VARIANCE)
        sides = [
            [df_series(random, 30, sd_hz=sd_hz, **settings) for sd_hz in sizes_hz]
            for _ in range(pairs)
        ]
        yield from df_fallen(kind, sides)
    calmer = made_fibrillation_df(random, 60 * minutes, TENTH_OF_VARIANCE)
    sides = zip(np.hsplit(steady, minutes), np.hsplit(calmer, minutes), strict=True)
    yield from df_fallen("fibrillation", sides)


def made_ted(random, pairs):
    yield "TED with no change: made series, with a pause as long as each train"
    for course in DELAY_COURSES:
        for beats in (11, 33, 200):
            sides = [delay_pair(random, course, beats) for _ in range(pairs)]
            yield from ted_unchanged(f"{course}, {beats} beats", sides)


def stimulate(heart, cycle_ms, cycles, current_ma=0.0, width_ms=2):
    """(leads, samples) over these cycles, each of which starts with a pulse."""
    cycle_ma = np.zeros(cycle_ms * TICK_HZ // 1000)
    cycle_ma[: width_ms * TICK_HZ // 1000] = current_ma
    pieces = []
    for _ in range(cycles):
        heart.advance(cycle_ma, 0.0)
        pieces.append(heart.sample(np.arange(cycle_ms) / RATE_HZ))
    return np.concatenate(pieces).T


def paced_delays_ms(heart, beats=20):
    stimulate(heart, 1000, 2)
    far = stimulate(heart, 300, beats, 2.0)[LEADS.index("far")]
    return stimulus_delay(far, 300 * np.arange(beats), RATE_HZ).delays_ms


def simulated(seeds):
    """Every fourth heart also fibrillates between its two trains, which takes the most time."""
    yield f"{len(seeds)} simulated hearts with no burn"
    trains, stretches = [], []
    for place, seed in enumerate(seeds):
        heart = Preparation(seed, "none")
        before_ms = paced_delays_ms(heart)
        if place % 4 == 0:
            stimulate(heart, 50, 40, 9.9, 9)
            leads = stimulate(heart, 1000, 80)
            values_hz = df_of(leads[[LEADS.index("near"), LEADS.index("far")]])
            if np.nanmedian(values_hz[:, -3:]) > 5:  # or else it stopped, which is a change
                stretches += stretch_pairs(values_hz, 10)
            heart.defibrillate()
        trains.append((before_ms, paced_delays_ms(heart)))
    yield from ted_unchanged("TED, 20 beats", trains)
    if stretches:
        yield from df_unchanged("DF, 20 s", stretches)


def vf_episodes(folder):
    """The DF of both leads, for each episode of 40 s or more that is labelled fibrillation."""
    for name in VF_RECORDS:
        path = str(folder / "vfdb" / name)
        record, notes = wfdb.rdrecord(path), wfdb.rdann(path, "atr")
        stops = [*notes.sample[1:], record.sig_len]
        for label, start, stop in zip(notes.aux_note, notes.sample, stops, strict=True):
            if label.strip("(\0") in ("VF", "VFIB") and stop - start >= 40 * record.fs:
                yield df_of(record.p_signal[start:stop].T, record.fs, source="signal")


def interleaved_minutes(values_hz):
    """Two minutes from each half minute on, dealt to the two sides, in both orders."""
    is_first = np.arange(60) // 5 % 2 == 0
    for start in range(0, values_hz.shape[1] - 59, 15):
        both = values_hz[:, start : start + 60]
        yield both[:, is_first], both[:, ~is_first]
        yield both[:, ~is_first], both[:, is_first]


def real_df(folder):
    yield "DF with no treatment: real atrial (iaf1_afw) and ventricular (vfdb) fibrillation"
    atrial = wfdb.rdrecord(str(folder / "iafdb" / "iaf1_afw"), sampto=148_000).p_signal.T
    values_hz = df_of(atrial[3:])
    clear = [each[None] for each in values_hz[2:]]
    for what, groups in (("each clear channel", clear), ("five channels", [values_hz])):
        pairs = [pair for group in groups for pair in stretch_pairs(group, 10)]
        yield from df_unchanged(f"iaf1, {what}, 20 s", pairs)
    episodes = list(vf_episodes(folder))
    for length_s in (20, 60):
        pairs = [p for each in episodes for p in stretch_pairs(each, length_s // SEGMENT_S, 1)]
        yield from df_unchanged(f"vfdb, successive stretches of {length_s} s", pairs)
    yield "Ventricular fibrillation changes by itself, which interleaving the sides cancels."
    pairs = [pair for each in episodes for pair in interleaved_minutes(each)]
    yield from df_unchanged("vfdb, 60 s interleaved", pairs)
    pairs = [pair for each in episodes for pair in stretch_pairs(each, 10)]
    yield from df_unchanged("vfdb, any two of 20 s in an episode", pairs, most=None)

    yield "Real DF, with the deviations after shrunk to a tenth of the variance, 60 s a side"
    pairs = [pair for each in clear for pair in stretch_pairs(each, 30)]
    pairs += [pair for each in episodes for pair in stretch_pairs(each, 30, 1)]
    yield from df_fallen("iaf1 and vfdb", [(a, TENTH_OF_VARIANCE * b) for a, b in pairs])


def real_ted(folder):
    yield "TED with no treatment: labelled delays of a mouse, and cycle lengths in their place"
    labels = np.genfromtxt(
        folder / "mouse_laser_pacing" / "m122_labels.csv", None, delimiter=",", names=True
    )
    waves_s = labels["time_s"][labels["label"] == "R"]
    pulses_s = labels["time_s"][labels["label"] == "laser_on"]
    pulses_s = pulses_s[(pulses_s > 10.1) & (pulses_s < 24)]  # while capture is steady
    delays_ms = 1000 * (waves_s[np.searchsorted(waves_s, pulses_s)] - pulses_s)
    yield from ted_unchanged("m122, 10 beats", stretch_pairs(delays_ms, 10))
    notes = wfdb.rdann(str(folder / "mitdb" / "100"), "atr")
    cycles_ms = 1000 * np.diff(notes.sample[1:]) / notes.fs
    for beats in (33, 200):
        yield from ted_unchanged(f"mitdb 100, {beats} beats", stretch_pairs(cycles_ms, beats, 2))


def figures(asked):
    yield from made_df(np.random.default_rng([asked.seed, 0]), asked.pairs)
    yield from made_ted(np.random.default_rng([asked.seed, 1]), asked.pairs)
    if asked.hearts:
        yield from simulated(range(asked.seed, asked.seed + asked.hearts))
    if asked.data.is_dir():
        yield from real_df(asked.data)
        yield from real_ted(asked.data)
    else:
        yield Figure("Real recordings", None, lacking=NO_DATA)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=200, help="of each made kind")
    parser.add_argument("--hearts", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--data", type=Path, default=DATA)
    asked = parser.parse_args()
    if asked.pairs < 6 or asked.hearts < 0 or asked.seed < 0:
        parser.error("give 6 pairs or more, and no negative number")
    return show(figures(asked))


if __name__ == "__main__":
    sys.exit(main())
