"""Every metric's options and summary values, for the commands, export, report and study."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from eprig.device.measure.metric import Metric, Options, Summary, option
from eprig.device.measure.pressure_units import mmhg_per_unit

Method = Literal["robust", "plain"]
Lead = Literal["electrogram", "ecg"]
Band = tuple[float, float]

_BAND = ("LOW", "HIGH")
_REFERENCE = "a ventricular channel, whose far field is cancelled first"
_CANCELLING = "with --reference: plain is the published LMS filter (default: robust)"
_POSITIONS = "columns name,x_mm,y_mm,z_mm (default: the positions in the experiment's rig file)"


@dataclass(frozen=True)
class SidesOptions(Options):
    method: Method = option(
        "robust finds the fundamental and gives nothing for noise; "
        "plain is the published highest peak",
        default="robust",
    )
    domain: Literal["spectral", "time"] = option(
        "time gives one rate for each interval between beats", default="spectral"
    )
    source: Literal["envelope", "signal"] | None = option(
        "signal suits fibrillation on a surface ECG (default: envelope, but for smooth waves)"
    )
    segment_s: float | None = option("the length of a segment (default: 2)", "S")
    search_hz: Band | None = option(
        "the band in which to look (default: by species, or 1 20)", _BAND
    )


@dataclass(frozen=True)
class DfOptions(SidesOptions):
    reference: str | None = option(_REFERENCE, "C")
    cancelling: Method | None = option(_CANCELLING)


@dataclass(frozen=True)
class TedOptions(Options):
    method: Method = option(
        "robust gives a delay only for a captured beat; plain, as published, always gives one",
        default="robust",
    )
    blank_ms: float | None = option(
        "the time ignored after each stimulus (default: by species, or 30)", "MS"
    )
    lead: Lead | None = option(
        "ecg times a surface lead, which is all far field (default: by the channel's role or name)"
    )
    path_mm: float | None = option(
        "the length of the path from the pacing site, which gives a conduction velocity", "MM"
    )


@dataclass(frozen=True)
class MorphologyOptions(Options):
    method: Method = option(
        "robust removes hum and wander, and prefers the shortest lag; plain is as published",
        default="robust",
    )
    rhythm: Literal["sinus", "fibrillation"] = option(
        "sinus takes 1 s segments and lags to 250 ms; fibrillation 0.2 s and 100 ms",
        default="sinus",
    )
    segment_s: float | None = option("the length of a segment", "S")
    max_lag_ms: float | None = option("the longest lag either way", "MS")


@dataclass(frozen=True)
class ActivationOptions(Options):
    lead: Lead | None = option(
        "ecg finds the QRS of a surface lead (default: electrogram, unless the rig file says ecg)"
    )
    reference: str | None = option(_REFERENCE, "C")
    cancelling: Method | None = option(_CANCELLING)
    band_hz: Band | None = option(
        "the detector's band (default: by species, or 10 80; for ecg, 5 15)", _BAND
    )
    integration_ms: float | None = option(
        "the width of a deflection (default: by species, or 20; for ecg, 150)", "MS"
    )
    refractory_ms: float | None = option(
        "deflections this close are one (default: by species, or 45; for ecg, 200)", "MS"
    )
    split_ms: float | None = option(
        "how late a split potential may be; 0 counts each (default: by species, or 120)", "MS"
    )
    threshold: float | None = option(
        "of the way from the noise up to the beats (default: 0.25)", "SHARE"
    )


@dataclass(frozen=True)
class LorenzOptions(ActivationOptions):
    electrodes: Path | None = option(
        "an electrode file with a region column (default: the experiment's rig file)", "CSV"
    )
    min_ratio: float | None = option(
        "list the spectral peaks above this share of the highest (default: 0.8)", "SHARE"
    )


@dataclass(frozen=True)
class RhythmOptions(Options):
    lead: Lead | None = option(
        "ecg suits a surface ECG (default: electrogram, unless the rig file says ecg)"
    )
    above_hz: float | None = option(
        "the DF over which an irregular rhythm counts (default: by species, or 5; for ecg, 2)", "F"
    )
    segment_s: float = option("the time behind each verdict, 2 or more", "S", default=2.0)


@dataclass(frozen=True)
class NseOptions(Options):
    method: Method = option(
        "robust finds the fundamental and gives nothing for noise; plain is the tallest peak",
        default="robust",
    )
    source: Literal["auto", "envelope", "signal", "smoothed"] | None = option(
        "auto takes the envelope, or for a smooth wave the smoothed signal; "
        "with --method plain, the signal (default: auto)"
    )
    window_s: float | None = option("the time behind a spectrum (default: 8)", "S")
    search_hz: Band | None = option(
        "the band in which to look (default: by species, or 3 12)", _BAND
    )
    static: bool = option("skip the continuous spectrum, which takes longer", default=False)


@dataclass(frozen=True)
class BicoherenceOptions(Options):
    method: Method = option(
        "robust also wants a phase too steady for chance; plain is the published threshold "
        "alone, which noise passes in short records",
        default="robust",
    )
    source: Literal["signal", "envelope"] = option(
        "envelope suits sharp bipolar electrograms", default="signal"
    )
    epoch_s: float | None = option("also measure each successive epoch of this length", "S")
    threshold: float | None = option("the strength above which a peak counts (default: 0.8)", "X")
    max_hz: float | None = option("both frequencies lie under this (default: 20)", "F")
    surrogates: int | None = option("how many for each channel (default: 100)", "N")
    seed: int = option("for the surrogates", "N", default=0)
    workers: int | None = option(
        "how many cores to use; the result is the same (default: all)", "N"
    )


@dataclass(frozen=True)
class MapOptions(Options):
    show: Literal["activation", "voltage", "velocity", "df", "er"] = option(
        "what to draw; df and er use the whole range", default="activation"
    )
    electrodes: Path | None = option(_POSITIONS, "CSV")
    lead: Literal["unipolar", "bipolar"] = option(
        "activation is the steepest downslope, or the largest deflection", default="unipolar"
    )
    beat: int | None = option(
        "which beat of the range (default: the first whole one that nearly all share)", "N"
    )
    blank_ms: float | None = option(
        "the least that is ignored after a stimulus; 0 is none (default: by species, or 10)",
        "T",
    )
    refractory_ms: float | None = option(
        "deflections closer than this are one beat (default: by species, or 50)", "T"
    )


@dataclass(frozen=True)
class DipoleOptions(Options):
    electrodes: Path | None = option(_POSITIONS, "CSV")
    preset: Literal["man", "woman", "pig"] | None = option(
        "a cylinder of a usual size (default: the rig's, or one round the electrodes)"
    )
    radius_mm: float | None = option("the torso's radius", "R")
    height_mm: float | None = option("the torso's height", "H")
    centre_mm: tuple[float, float, float] | None = option("the torso's centre", ("X", "Y", "Z"))
    beat: int | None = option(
        "fit only this beat of the range (default: every sample of a range up to 2 s, or else "
        "the first whole beat)",
        "N",
    )
    baseline: Literal["auto", "paced", "tachycardia", "none"] = option(
        "how baseline and noise are found; none takes the signals as they are", default="auto"
    )
    average: int | None = option("average up to N beats of the same shape (default: 1)", "N")
    max_noise_mv: float | None = option("drop noisier leads (default: 0.12)", "V")
    min_qrs_to_noise: float | None = option(
        "drop leads whose QRS is under K times their noise (default: 2)", "K"
    )
    bad_rnmse: float | None = option("a fit above it is bad (default: 0.35)", "E")
    conductivity_s_per_m: float | None = option(
        "scales the moments, and nothing else (default: 0.12)", "G"
    )
    at_s: float | None = option("take the exit site at this time instead", "T")


@dataclass(frozen=True)
class RepolarisationOptions(Options):
    lead: Literal["action-potential", "unipolar"] | None = option(
        "required: action-potential gives its duration (APD); unipolar gives the "
        "activation-recovery interval (ARI)"
    )
    level_percent: float | None = option("the recovery at which APD ends (default: 90)", "P")
    polarity: Literal["up", "down"] | None = option(
        "which way the action potentials point (default: the steeper way)"
    )
    earliest_ms: float | None = option(
        "for ARI, how soon after activation a T wave may rise (default: by species and cycle)", "MS"
    )


TED = Metric(
    "ted",
    "Translesion stimulus-excitation delay (TED)",
    "eprig analyze ted paced.csv --channel V1 --stimulus RVa",
    TedOptions,
    rhythm="paced",
    roles=("far",),
    needs_roles=True,
    summaries=(Summary("ted_ms", "TED", "ms", ".1f", "delay_ms", "median", routine=True),),
)
DF = Metric(
    "df",
    "Dominant frequency (DF) and its variance",
    "eprig analyze df flutter.csv --channel CS12 --end-s 10",
    DfOptions,
    summaries=(
        Summary("df_hz", "DF", "Hz", ".2f", "df_hz", "mean", routine=True),
        Summary("df_variance_hz2", "DF variance", "Hz²", ".3g", "df_hz", "variance", routine=True),
        Summary(
            "interval_rate_variance_hz2",
            "Time-domain DF variance",
            "Hz²",
            ".3g",
            "df_hz",
            "variance",
            options={"domain": "time"},
        ),
    ),
)
SIDES = Metric(
    "sides",
    "DF, phase and power on two sides of a lesion",
    "eprig analyze sides flutter.csv --channel CS12 --channel CS78",
    SidesOptions,
    needs_roles=True,
)
MORPHOLOGY = Metric(
    "morphology",
    "Morphology across the lesion",
    "eprig analyze morphology flutter.csv --channel CS12 --channel CS34",
    MorphologyOptions,
    needs_roles=True,
)
ACTIVATIONS = Metric(
    "activations",
    "Activation times",
    "eprig analyze activations af.csv --reference V1 --csv",
    ActivationOptions,
)
LORENZ = Metric(
    "lorenz",
    "Lorenz plot and equivalent radius (ER)",
    "eprig analyze lorenz af.csv --electrodes patches.csv --plot lorenz.png",
    LorenzOptions,
    summaries=(Summary("equivalent_radius", "ER", "", ".3f", "equivalent_radius", "mean"),),
)
RHYTHM = Metric(
    "rhythm",
    "Fibrillation or not, segment by segment",
    "eprig analyze rhythm holter.hea --lead ecg --channel 1",
    RhythmOptions,
    rhythm="either",
)
NSE = Metric(
    "nse",
    "New spectral estimator (NSE)",
    "eprig analyze nse flutter.csv --channel CS12",
    NseOptions,
)
BICOHERENCE = Metric(
    "bicoherence",
    "Cross-bicoherence and organisation",
    "eprig analyze bicoherence array.hea --epoch-s 25 --plot coupling.png",
    BicoherenceOptions,
    roles=(),
)
MAP = Metric(
    "map",
    "Map over the electrodes",
    "eprig analyze map sock.csv --electrodes sock-positions.csv --plot map.png",
    MapOptions,
    rhythm="either",
    roles=(),
)
DIPOLE = Metric(
    "dipole",
    "Moving dipole from body-surface leads",
    "eprig analyze dipole torso.csv --electrodes leads.csv --beat 1 --plot dipole.png",
    DipoleOptions,
    rhythm=None,
    roles=(),
)
PRESSURE = Metric(
    "pressure",
    "Heart rate, pressure and dP/dt",
    "eprig analyze pressure heart.csv --channel LVP --plot pressure.png",
    rhythm="either",
    roles=(),
    reads_unit=mmhg_per_unit,
    needs_voltage=False,
    summaries=tuple(
        Summary(name, title, unit, style, name, "median", routine=True)
        for name, title, unit, style in (
            ("heart_rate_per_min", "Heart rate", "/min", ".0f"),
            ("developed_mmhg", "Developed pressure", "mmHg", ".1f"),
            ("end_diastolic_mmhg", "End-diastolic pressure", "mmHg", ".1f"),
            ("max_rise_mmhg_per_s", "Greatest dP/dt", "mmHg/s", ".0f"),
            ("max_fall_mmhg_per_s", "Least dP/dt", "mmHg/s", ".0f"),
        )
    ),
)
REPOLARISATION = Metric(
    "repolarisation",
    "Repolarisation (APD or ARI)",
    "eprig analyze repolarisation heart.csv --channel MAP --lead action-potential",
    RepolarisationOptions,
    rhythm="either",
    needs_voltage=False,
    summaries=tuple(
        Summary(name, title, "ms", ".1f", "duration_ms", "median", options={"lead": lead})
        for name, title, lead in (
            ("apd90_ms", "APD90", "action-potential"),
            ("ari_ms", "ARI", "unipolar"),
        )
    ),
)

METRICS = {
    each.name: each
    for each in (
        TED,
        DF,
        SIDES,
        MORPHOLOGY,
        ACTIVATIONS,
        LORENZ,
        RHYTHM,
        NSE,
        BICOHERENCE,
        MAP,
        DIPOLE,
        PRESSURE,
        REPOLARISATION,
    )
}
SUMMARIES = {each.name: (metric, each) for metric in METRICS.values() for each in metric.summaries}


def routine_summaries(units: Sequence[str]) -> list[str]:
    """The names of the summaries that are given unasked, for channels in these units."""
    pairs = SUMMARIES.values()
    return [each.name for metric, each in pairs if each.routine and metric.applies_to(units)]
