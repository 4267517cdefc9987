"""The rows of a streaks table as arcs on the unit sphere."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.measure.astrometry import COMBINED
from streaks.measure.point import BLENDED
from streaks.tracks import columns
from streaks.tracks.camera_motion import sky_rates

# A frame without a WCS is laid on a patch of the sphere that is small enough to be flat.
_PIXEL_DEG = 1e-5

# The error of a frame's time at 1 sigma, and that of a time which is given in whole seconds.
_CLOCK_JITTER_S = 0.1
_WHOLE_SECOND_JITTER_S = 0.4


@dataclass(frozen=True)
class Sightings:
    """Arrays with an element for each streak. Angles are in radians, and what is unknown is NaN."""

    time: np.ndarray  # mid-exposure, POSIX seconds
    exposure: np.ndarray
    on_sky: np.ndarray  # False where the directions stand for pixels
    ends: np.ndarray  # (streak, end, 3)
    middle: np.ndarray
    timed: np.ndarray  # (streak, end): the object was there when the shutter opened or closed
    along_err: np.ndarray  # (streak, end)
    cross_err: np.ndarray  # at the middle
    pixel: np.ndarray  # the angle that one pixel spans
    pixels: np.ndarray  # x + iy of the middle
    is_false: np.ndarray  # by the user's verdict
    delay: np.ndarray  # (streak, end): seconds by which a rolling shutter exposed its row later
    sky_rate: np.ndarray  # radians of RA a second at which the sky passed the camera

    @classmethod
    def from_table(cls, streaks: Table, frames: Table | None = None) -> Sightings:
        """Without `frames`, the cameras' motion is unknown."""

        def pairs(template: str) -> np.ndarray:
            return np.column_stack([columns.numbers(streaks, template.format(n)) for n in (0, 1)])

        x, y = pairs("x{}"), pairs("y{}")
        ends = sphere.from_degrees(pairs("ra{}"), pairs("dec{}"))
        middle = sphere.from_degrees(*(columns.numbers(streaks, n) for n in ("ra_mid", "dec_mid")))
        on_sky = np.isfinite(ends).all(axis=(1, 2)) & np.isfinite(middle).all(axis=1)
        ends[~on_sky] = sphere.from_degrees(x * _PIXEL_DEG, y * _PIXEL_DEG)[~on_sky]
        middle[~on_sky] = sphere.normalised(ends[~on_sky].sum(axis=1))
        length_px = np.hypot(x[:, 1] - x[:, 0], y[:, 1] - y[:, 0])
        pixel = sphere.separation(ends[:, 0], ends[:, 1]) / length_px
        exposure = columns.numbers(streaks, "exposure")
        is_point = columns.has_flag(streaks, columns.FOLLOWED)
        # Of two streaks that lie side by side, either may have given an end.
        is_blend = columns.has_flag(streaks, BLENDED) & ~is_point
        untimed = [
            columns.has_flag(streaks, f"end{n}_outside", f"end{n}_faded", COMBINED) for n in (0, 1)
        ]
        # A point is already given as the streak that it drew against the stars.
        is_as_if_tracked = is_point | ~on_sky
        return cls(
            time=columns.mid_times(streaks),
            exposure=np.where(exposure > 0, exposure, np.nan),
            on_sky=on_sky,
            ends=ends,
            middle=middle,
            timed=~np.column_stack(untimed) & ~is_blend[:, None],
            along_err=pairs("along{}_err") * pixel[:, None],
            cross_err=columns.numbers(streaks, "cross_err") * pixel,
            pixel=pixel,
            pixels=(x + 1j * y).mean(axis=1),
            is_false=columns.has_verdict(streaks, False),
            delay=np.nan_to_num(pairs("row_delay{}")),
            sky_rate=np.where(is_as_if_tracked, 0.0, sky_rates(streaks, frames, pixel)),
        )

    def __getitem__(self, rows: np.ndarray | int | slice) -> Sightings:
        return Sightings(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def complete(self) -> np.ndarray:
        return self.timed[..., 0] & self.timed[..., 1]

    @property
    def length(self) -> np.ndarray:
        return sphere.separation(self.ends[..., 0, :], self.ends[..., 1, :])

    @property
    def heading(self) -> np.ndarray:
        """The unit vector along the streak at its middle, from end 0 toward end 1."""
        return sphere.normalised(self.ends[..., 1, :] - self.ends[..., 0, :])

    @property
    def clock_jitter(self) -> np.ndarray:
        """How far the time may be off, in seconds. Many cameras record only whole seconds."""
        start = self.time - self.exposure / 2
        rounded = np.abs(start - start.round()) < 1e-4
        return np.where(rounded, _WHOLE_SECOND_JITTER_S, _CLOCK_JITTER_S)

    @property
    def middle_time(self) -> np.ndarray:
        """POSIX seconds halfway between the two ends, whichever came first."""
        return self.time + self.delay.mean(axis=-1)

    def duration(self, first_end: np.ndarray) -> np.ndarray:
        """The seconds from the first end to the last, if both are timed."""
        return self.exposure + (1 - 2 * first_end) * (self.delay[..., 1] - self.delay[..., 0])

    def from_middle_s(self, first_end: np.ndarray) -> np.ndarray:
        """The time of each end from the middle of its row's exposure; NaN if it has none.

        `first_end` is 0, 1 or NaN.
        """
        offsets = np.outer((1 - 2 * first_end) * self.exposure, [-0.5, 0.5])
        return np.where(self.timed, offsets, np.nan)

    def end_times(self, first_end: np.ndarray) -> np.ndarray:
        """POSIX seconds at each end."""
        return self.time[:, None] + self.delay + self.from_middle_s(first_end)

    def turned_east(self, angle: np.ndarray) -> Sightings:
        ends = sphere.turned_east(self.ends, angle[:, None])
        return replace(self, ends=ends, middle=sphere.turned_east(self.middle, angle))
