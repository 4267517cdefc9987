"""A frame built up from sky, stars, streaks and flaws."""

import math
import os

import numpy as np
from astropy.io import fits

from streaks.simulation import sensor
from streaks.simulation.light_curves import LightCurve
from streaks.simulation.observation import Observation
from streaks.simulation.optics import Psf, window_around
from streaks.simulation.truth import TrueStreak, truth_hdu

MAX_PIXELS = 2**27
FAINTEST_DRAWN = 0.003  # of the pixel noise: where a star's wings are cut off


class Scene:
    """A simulated frame. Add things to it, then `render` or `write` it.

    Positions are 0-based pixel centres, with x the column. The PSF is round, the same across the
    frame, and sampled at pixel centres. The noise is Gaussian and independent from pixel to pixel.
    `scene.truth` lists the streaks that were added.

    Args:
        shape: Rows and columns; at most 2**27 pixels.
        seed: The same seed and calls give the same pixels, for as long as NumPy's random generator
            is unchanged.
        sky, noise: The level and the standard deviation of an empty pixel, in the frame's units.
        fwhm: The width of the PSF as recorded, in pixels.
        moffat_beta: The index of a Moffat PSF, from 1.5 to 10. Without it the PSF is Gaussian.
        gain: Electrons for each unit. It gives sources their photon noise.
        vignetting: The share of light lost in the corners. The loss grows as the radius squared.
        saturation: The level at which pixels clip, in the frame's units.
        bleed: Whether charge over that level runs along the columns.

    Example:
        >>> scene = Scene((300, 400), seed=1, fwhm=2.5, moffat_beta=3.5)
        >>> stars = scene.add_stars(100)
        >>> streak = scene.add_streak(80, 60, 300, 150, snr=20)
        >>> scene.write("mine.fits", Observation(exposure_s=5))
        >>> len(streaks.detect("mine.fits").streaks)
        1
    """

    def __init__(
        self,
        shape: tuple[int, int] = (512, 512),
        *,
        seed: int = 0,
        sky: float = 1000.0,
        noise: float = 10.0,
        fwhm: float = 3.0,
        moffat_beta: float | None = None,
        gain: float | None = None,
        vignetting: float = 0.0,
        saturation: float | None = None,
        bleed: bool = False,
    ) -> None:
        if min(shape) < 1 or math.prod(shape) > MAX_PIXELS:
            raise ValueError(f"a frame must have from 1 to {MAX_PIXELS} pixels, not {shape}")
        if not 0 < noise < math.inf or (gain is not None and not gain > 0):
            raise ValueError(f"noise and gain must be over 0, not {noise} and {gain}")
        if not 0 <= vignetting < 1:
            raise ValueError(f"vignetting must be at least 0 and under 1, not {vignetting}")
        if bleed and saturation is None:
            raise ValueError("bleed needs a saturation level")
        self.shape = shape
        self.truth: list[TrueStreak] = []
        self._seed, self._sky, self._noise, self._gain = seed, sky, noise, gain
        self._saturation, self._bleed = saturation, bleed
        self._psf = Psf(fwhm, moffat_beta)
        self._rng = np.random.default_rng([seed, 1])
        self._throughput = sensor.throughput(shape, vignetting)
        self._light = np.zeros(shape)  # what comes through the optics, in units of the noise
        self._flaws = np.zeros(shape)  # what arises in the sensor, in the same units

    def add_streak(
        self,
        x0: float,
        y0: float,
        x1: float,
        y1: float,
        *,
        snr: float | None = None,
        peak: float | None = None,
        fwhm: float | None = None,
        light_curve: LightCurve | None = None,
        bow: float = 0.0,
    ) -> TrueStreak:
        """Add a streak, by either its `snr` or its `peak`.

        Args:
            x0, y0, x1, y1: The ends, in pixels. They may lie outside the frame.
            snr: Of the whole streak's matched filter.
            peak: Of its ridge, in units of the noise.
            fwhm: A width of its own, in pixels.
            light_curve: A function from an array of pixels from (x0, y0) to relative brightness,
                such as `flashing` and `flaring` make.
            bow: Pixels by which the middle lies off the chord, along (-sin angle, cos angle).

        Returns:
            The streak as drawn.
        """
        brightness = peak if snr is None else snr
        if brightness is None or (snr is not None and peak is not None):
            raise ValueError("give a streak either snr or peak")
        if not 0 < brightness < math.inf:
            raise ValueError(f"a streak's snr or peak must be over 0, not {brightness}")
        psf = self._psf if fwhm is None else Psf(fwhm, self._psf.beta)
        window, image = psf.line(self.shape, (x0, y0, x1, y1), light_curve=light_curve, bow=bow)
        if image.max(initial=0) < 1e-3:
            raise ValueError(f"the streak from {x0, y0} to {x1, y1} misses the frame")
        # Vignetting scales both the signal and the sky's variance by the throughput.
        throughput = self._throughput[window]
        unit_snr = math.sqrt(np.sum(image**2 * throughput))
        peak = brightness if snr is None else snr / unit_snr
        self._light[window] += peak * image
        flux = peak * self._noise * float(np.sum(image * throughput))
        streak = TrueStreak(x0, y0, x1, y1, psf.fwhm, peak * unit_snr, flux, peak, bow)
        self.truth.append(streak)
        return streak

    def add_star(
        self,
        x: float,
        y: float,
        *,
        peak: float,
        trail: tuple[float, float] | None = None,
        spikes: int = 0,
        spike_angle_deg: float = 45.0,
    ) -> None:
        """Add one star.

        Args:
            x, y: Its place, in pixels.
            peak: In units of the noise.
            trail: The (dx, dy) of a trail about that place, in pixels.
            spikes: How many diffraction spikes it has. They start at 0.3% of `peak` and fade as the
                inverse square.
            spike_angle_deg: Of the first spike, in degrees from +x toward +y.
        """
        if not 0 < peak < math.inf:
            raise ValueError(f"a star's peak must be over 0, not {peak}")
        if trail is None or not any(trail):
            window, image = self._psf.point(self.shape, x, y, min(FAINTEST_DRAWN / peak, 1e-3))
        else:
            dx, dy = trail[0] / 2, trail[1] / 2
            window, image = self._psf.line(self.shape, (x - dx, y - dy, x + dx, y + dy))
        self._light[window] += peak * image

        spike_peak, knee = 0.003 * peak, 3 * self._psf.fwhm
        reach = min(knee * math.sqrt(spike_peak / FAINTEST_DRAWN), math.hypot(*self.shape))
        for spike in range(spikes):
            angle = math.radians(spike_angle_deg + 360 * spike / spikes)
            ends = x, y, x + reach * math.cos(angle), y + reach * math.sin(angle)
            window, image = self._psf.line(
                self.shape, ends, light_curve=lambda along: 1 / (1 + (along / knee) ** 2)
            )
            self._light[window] += spike_peak * image

    def add_stars(
        self,
        count: int,
        *,
        peak: tuple[float, float] = (2.0, 2000.0),
        trail: tuple[float, float] | None = None,
        shift: tuple[float, float] = (0.0, 0.0),
        seed: int | None = None,
    ) -> np.ndarray:
        """Scatter invented stars.

        Args:
            count: How many.
            peak: The lowest and the highest, in units of the noise. Most stars are faint.
            trail: The (dx, dy) of every star's trail, in pixels.
            shift: Moves them all by (dx, dy) pixels. Those that leave one edge come in at the
                other.
            seed: Frames that are given the same one have the same stars, as a series needs.

        Returns:
            A row of x, y and peak for each star.
        """
        rng = self._stream(seed, 2)
        x, y = ((rng.random((count, 2)) * self.shape[::-1] + shift) % self.shape[::-1] - 0.5).T
        slope = 0.7  # the count brighter than f goes as f^-slope, about as in the real sky
        peaks = rng.uniform(peak[1] ** -slope, peak[0] ** -slope, count) ** (-1 / slope)
        stars = np.column_stack([x, y, peaks])
        for star_x, star_y, star_peak in stars:
            self.add_star(star_x, star_y, peak=star_peak, trail=trail)
        return stars

    def add_galaxy(
        self,
        x: float,
        y: float,
        *,
        peak: float,
        radius: float,
        axis_ratio: float = 0.5,
        angle_deg: float = 0.0,
    ) -> None:
        """Add an exponential disc, with a core rounded by the PSF.

        Args:
            x, y: Its centre, in pixels.
            peak: In units of the noise.
            radius: Its scale length, in pixels.
            axis_ratio: The short axis over the long one.
            angle_deg: Of the long axis, in degrees from +x toward +y.
        """
        window, xs, ys = window_around(self.shape, x, y, x, y, 12 * (radius + self._psf.fwhm))
        cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
        blur = self._psf.fwhm / 2
        major = ((xs - x) * cos + (ys - y) * sin) / math.hypot(radius, blur)
        minor = ((ys - y) * cos - (xs - x) * sin) / math.hypot(radius * axis_ratio, blur)
        core = 0.5
        self._light[window] += peak * np.exp(core - np.sqrt(core**2 + major**2 + minor**2))

    def add_light(self, image: np.ndarray) -> None:
        """Add anything else on the sky, such as a nebula or a gradient.

        Args:
            image: In the frame's shape, and in units of the noise.
        """
        self._light += image

    def add_hot_pixels(
        self, count: int, *, peak: tuple[float, float] = (5.0, 500.0), seed: int | None = None
    ) -> None:
        """Scatter hot pixels.

        Args:
            count: How many.
            peak: The lowest and the highest, in units of the noise.
            seed: Frames that are given the same one have the same hot pixels.
        """
        rng = self._stream(seed, 3)
        rows, columns = rng.integers(0, self.shape, (count, 2)).T
        self._flaws[rows, columns] += peak[0] * (peak[1] / peak[0]) ** rng.random(count)

    def add_cosmic_rays(
        self, count: int, *, length: tuple[float, float] = (2.0, 30.0), peak: float = 50.0
    ) -> None:
        """Scatter straight tracks, one pixel wide.

        Args:
            count: How many.
            length: The shortest and the longest, in pixels.
            peak: The mean of their pixels, in units of the noise.
        """
        for track_length in self._rng.uniform(*length, count):
            rows, columns = sensor.cosmic_ray(self.shape, self._rng, track_length)
            self._flaws[rows, columns] += peak * self._rng.gamma(4, 1 / 4, rows.size)

    def add_bad_column(self, x: int, *, level: float, rows: tuple[int, int] | None = None) -> None:
        """Make a column bright or dark.

        Args:
            x: The column.
            level: What is added, in units of the noise.
            rows: The first row and one past the last; all by default.
        """
        self._flaws[slice(*rows) if rows else slice(None), x] += level

    def render(self, *, noisy: bool = True) -> np.ndarray:
        """Expose the frame.

        Args:
            noisy: If false, the pixels have their expected values.

        Returns:
            The pixels as float32, in the frame's units.
        """
        sources = self._noise * self._light * self._throughput
        pixels = self._sky * self._throughput + sources + self._noise * self._flaws
        if noisy:
            variance = self._noise**2 * self._throughput
            if self._gain is not None:
                variance += np.maximum(sources, 0) / self._gain
            pixels += np.sqrt(variance) * self._stream(self._seed, 0).standard_normal(self.shape)
        if self._saturation is not None:
            if self._bleed:
                sensor.bleed(pixels, self._saturation)
            np.minimum(pixels, self._saturation, out=pixels)
        return pixels.astype(np.float32)

    def write(self, path: str | os.PathLike[str], observation: Observation | None = None) -> None:
        """Write the frame as FITS, with a table TRUTH of its streaks.

        Args:
            path: Any file there is replaced.
            observation: Its WCS, time and site.
        """
        image = fits.PrimaryHDU(self.render(), (observation or Observation()).header(self.shape))
        image.header["SIMSEED"] = self._seed, "seed of the simulation"
        if self._saturation is not None:
            image.header["SATURATE"] = self._saturation
        if self._gain is not None:
            image.header["GAIN"] = self._gain, "[electron/adu]"
        fits.HDUList([image, truth_hdu(self.truth)]).writeto(path, overwrite=True)

    def _stream(self, seed: int | None, purpose: int) -> np.random.Generator:
        """The scene's own random numbers, or ones that depend on `seed` and `purpose` alone."""
        return self._rng if seed is None else np.random.default_rng([seed, purpose])
