"""The single equivalent moving dipole: where a beat starts, from body-surface leads.

Signals are (samples, leads) in mV, positions are in mm, and times count from the first sample.
"""

from eprig.analysis.dipole.beats import BeatWindow, find_beat, find_beats
from eprig.analysis.dipole.deflection import Deflection, find_deflection
from eprig.analysis.dipole.field import dipole_potentials
from eprig.analysis.dipole.guidance import ExitSite, Guidance, guide, suggest_exit
from eprig.analysis.dipole.preparation import METHODS, PreparedBeat, prepare_beat
from eprig.analysis.dipole.solver import DipoleSolver
from eprig.analysis.dipole.torso import (
    MIN_LEADS,
    PRESETS,
    TEST_TORSO,
    LeadLayout,
    Torso,
    check_positions,
    lead_layout,
    published_layout,
)
from eprig.analysis.dipole.trajectory import BAD_RNMSE, CONFIDENCE, Dipole, Trajectory

__all__ = [
    "BAD_RNMSE",
    "CONFIDENCE",
    "METHODS",
    "MIN_LEADS",
    "PRESETS",
    "TEST_TORSO",
    "BeatWindow",
    "Deflection",
    "Dipole",
    "DipoleSolver",
    "ExitSite",
    "Guidance",
    "LeadLayout",
    "PreparedBeat",
    "Torso",
    "Trajectory",
    "check_positions",
    "dipole_potentials",
    "find_beat",
    "find_beats",
    "find_deflection",
    "guide",
    "lead_layout",
    "prepare_beat",
    "published_layout",
    "suggest_exit",
]
