"""The torso as a cylinder, and where electrodes go on it.

Presets have the origin at the centre, z up the axis, x to the subject's left and y to the front.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals.checks import (
    AnalysisError,
    Floats,
    require_choice,
    require_count,
    require_positive,
)

Vector = tuple[float, float, float]

FITTED_PARAMETERS = 7  # three of position, three of moment, and the reference
MIN_LEADS = 12  # those beyond the fitted parameters say how good the fit is
# From a rat's chest to a large man's trunk. A torso in metres, cm or inches falls below.
SPAN_MM = (80.0, 1500.0)
# Radius and height in mm: round figures, to be replaced by the subject's own.
PRESETS = {"man": (150.0, 300.0), "woman": (135.0, 270.0), "pig": (125.0, 210.0)}
# Shares of the electrodes' spread in their longest direction.
_IN_A_PLANE = 0.03
_IN_A_LINE = 0.02


@dataclass(frozen=True)
class Torso:
    """The cylinder within which a dipole is sought. `axis` is 0, 1 or 2, for x, y or z."""

    radius_mm: float
    height_mm: float
    _: KW_ONLY
    centre_mm: Vector = (0.0, 0.0, 0.0)
    axis: int = 2

    def __post_init__(self) -> None:
        require_positive(radius_mm=self.radius_mm, height_mm=self.height_mm)
        if not (25 <= self.radius_mm <= 750 and 40 <= self.height_mm <= SPAN_MM[1]):
            raise AnalysisError(
                f"a torso of radius {self.radius_mm:g} mm and height {self.height_mm:g} mm "
                "suggests the wrong unit; give mm: a radius of 25-750 and a height of 40-1500"
            )
        if np.shape(self.centre_mm) != (3,) or not np.isfinite(self.centre_mm).all():
            raise AnalysisError(f"centre_mm must be three numbers, not {self.centre_mm!r}")
        if self.axis not in (0, 1, 2):
            raise AnalysisError(f"axis must be 0, 1 or 2, not {self.axis!r}")

    @classmethod
    def preset(cls, name: str) -> "Torso":
        require_choice("the torso", name, *PRESETS)
        return cls(*PRESETS[name])

    @classmethod
    def around(cls, positions_mm: ArrayLike) -> "Torso":
        """The cylinder along x, y or z that the electrodes fit best, in their own frame."""
        positions = check_positions(positions_mm)
        spread = _spread_mm(positions)
        if spread[2] < _IN_A_PLANE * spread[0]:
            raise AnalysisError(
                "the electrodes lie in one plane, which does not show where the body is; "
                "add electrodes round the chest, or state the torso"
            )
        circles = [_circle(np.delete(positions, axis, axis=1)) for axis in range(3)]
        axis = min((2, 1, 0), key=lambda each: circles[each][0])
        _, middle, radius_mm = circles[axis]
        low, high = positions[:, axis].min(), positions[:, axis].max()
        centre = np.insert(middle, axis, (low + high) / 2)
        return cls(
            radius_mm, max(float(high - low), radius_mm), centre_mm=as_vector(centre), axis=axis
        )

    @property
    def across(self) -> list[int]:
        """The two axes of a cross-section."""
        return [each for each in range(3) if each != self.axis]

    def depth_mm(self, points_mm: ArrayLike) -> Floats:
        """How far each point is inside the nearest wall or end; negative outside."""
        offsets = np.asarray(points_mm, dtype=np.float64) - self.centre_mm
        radial = np.linalg.norm(offsets[..., self.across], axis=-1)
        along = np.abs(offsets[..., self.axis])
        return np.asarray(np.minimum(self.radius_mm - radial, self.height_mm / 2 - along))

    def nearest_inside(self, points_mm: Floats) -> Floats:
        """Move each point that lies outside the cylinder to the nearest place on it."""
        offsets = points_mm - self.centre_mm
        along = np.clip(offsets[:, self.axis], -self.height_mm / 2, self.height_mm / 2)
        radial = np.hypot(*offsets[:, self.across].T)
        offsets *= (self.radius_mm / np.maximum(radial, self.radius_mm))[:, None]
        offsets[:, self.axis] = along
        return offsets + self.centre_mm

    def surface_mm(self, angle_deg: ArrayLike, along_mm: ArrayLike) -> Floats:
        """Points on the wall. The angle is 0 at the front and 90 at the subject's left."""
        angle, along = np.broadcast_arrays(np.radians(angle_deg), np.asarray(along_mm))
        points = np.empty((*angle.shape, 3))
        points[..., self.across] = self.radius_mm * np.stack([np.sin(angle), np.cos(angle)], -1)
        points[..., self.axis] = along
        return points + self.centre_mm

    def outline(self, rings: int = 3, ribs: int = 4, points: int = 49) -> list[Floats]:
        """Lines to draw, each (points, 3): closed rings from the bottom up, then ribs."""
        half = self.height_mm / 2
        turn = np.linspace(0, 360, points)
        return [self.surface_mm(turn, level) for level in np.linspace(-half, half, rings)] + [
            self.surface_mm(angle, [-half, half])
            for angle in np.linspace(0, 360, ribs, endpoint=False)
        ]


TEST_TORSO = Torso(125.0, 210.0)


@dataclass(frozen=True, eq=False)
class LeadLayout:
    """Named leads on a torso's wall.

    Row after row from the top, each by rising angle. `heights_mm` count from the centre.
    """

    names: tuple[str, ...]
    positions_mm: Floats
    angles_deg: tuple[float, ...]
    heights_mm: tuple[float, ...]


def lead_layout(
    torso: Torso, *, columns: int = 16, rows: int = 4, arc_deg: tuple[float, float] | None = None
) -> LeadLayout:
    """Evenly spaced leads T1, T2...: all round, from the spine, or over an arc, ends included."""
    require_count(3, columns=columns)
    require_count(2, rows=rows)
    if arc_deg is None:
        angles = np.linspace(-180, 180, columns, endpoint=False)
    elif 0 < arc_deg[1] - arc_deg[0] < 360:
        angles = np.linspace(*arc_deg, columns)
    else:
        raise AnalysisError(f"arc_deg must rise by less than a whole turn, not {arc_deg!r}")
    heights = np.linspace(torso.height_mm / 2, -torso.height_mm / 2, rows)
    positions = torso.surface_mm(angles, heights[:, None]).reshape(-1, 3)
    names = tuple(f"T{number}" for number in range(1, len(positions) + 1))
    return LeadLayout(names, positions, tuple(angles.tolist()), tuple(heights.tolist()))


def published_layout(torso: Torso = TEST_TORSO) -> LeadLayout:
    """The 60-lead test layout."""
    return lead_layout(torso, columns=10, rows=6, arc_deg=(-100.0, 90.0))


def check_positions(positions_mm: ArrayLike) -> Floats:
    """The positions as (leads, 3), if they can locate a dipole."""
    try:
        positions = np.array(positions_mm, dtype=np.float64)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all():
        raise AnalysisError("positions_mm must hold three finite numbers for each lead")
    if len(positions) < MIN_LEADS:
        raise AnalysisError(
            f"too few leads: a dipole needs at least {MIN_LEADS}, and there are {len(positions)}; "
            "record 60 or more round the chest"
        )
    spread = _spread_mm(positions)
    if spread[1] <= _IN_A_LINE * spread[0] or len(np.unique(positions, axis=0)) < 3:
        raise AnalysisError(
            "the electrode positions lie in a line, so a dipole could be anywhere round it; "
            "check the coordinates, and use rows and columns round the chest"
        )
    if (places := len(np.unique(positions, axis=0))) < MIN_LEADS:
        raise AnalysisError(f"the leads share only {places} positions; give each its own")
    span = float(np.ptp(positions, axis=0).max())
    if not SPAN_MM[0] <= span <= SPAN_MM[1]:
        if span < 2:
            likely = "metres"
        elif span < SPAN_MM[0]:
            likely = "cm or inches"
        else:
            likely = "a smaller one"
        raise AnalysisError(
            f"the electrodes span {span:.3g} mm, which suggests the wrong unit ({likely}); "
            f"give positions in mm, in which a torso spans {SPAN_MM[0]:g}-{SPAN_MM[1]:g}"
        )
    return positions


def as_vector(values: ArrayLike) -> Vector:
    x, y, z = np.asarray(values, dtype=np.float64).tolist()
    return x, y, z


def _spread_mm(positions: Floats) -> Floats:
    return np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False).astype(np.float64)


def _circle(points: Floats) -> tuple[float, Floats, float]:
    """The misfit and centre of the least-squares circle, and the radius that holds every point."""
    mean = points.mean(axis=0)
    offsets = points - mean
    design = np.column_stack([2 * offsets, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (offsets**2).sum(axis=1), rcond=None)[0][:2]
    radii = np.linalg.norm(offsets - centre, axis=1)
    return float(radii.std()), centre + mean, float(radii.max())
