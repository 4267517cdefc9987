import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from support.tracks import streak

from streaks.frames.frame import FrameInfo
from streaks.measure.on_sky import calibrate
from streaks.measure.streak import Profiles


def measure(curve, level, seed=0, length=600, masked=(), scale=1.0, **changes):
    """Calibrate a streak whose light is `level` times `curve`, with noise 1 in each pixel."""
    rng = np.random.default_rng(seed)
    along = np.arange(-30.0, length + 30)
    shutter = (along >= 0) & (along <= length)
    light = gaussian_filter1d(level * curve(along, rng) * shutter, 3 / 2.355)
    light += rng.normal(size=len(along))
    for start, stop in masked:
        light[(along >= start) & (along < stop)] = np.nan
    error = np.where(np.isnan(light), np.nan, 1.0)
    light, error = (np.float32(scale) * values.astype(np.float32) for values in (light, error))
    profiles = Profiles(along, light, error, light, along, light)
    measured = streak(0, 0, length, 0, profiles=profiles, **changes)
    return calibrate(measured, FrameInfo(exposure_s=6.0))


def steady(along, rng):
    return np.ones(len(along))


def scintillating(rms, correlation_px):
    def curve(along, rng):
        noise = gaussian_filter1d(rng.normal(size=20 * len(along)), correlation_px)
        return np.exp(rms * noise[: len(along)] / noise.std())

    return curve


def ripple(along, rng):
    return 1 + 0.05 * np.sin(along / rng.uniform(1, 20)) - 0.2 * (along / 600 - 0.5) ** 2


def box(*stretches):
    def curve(along, rng):
        inside = [(along >= start) & (along < stop) for start, stop, _ in stretches]
        return np.select(inside, [factor for *_, factor in stretches], 1.0)

    return curve


def flashes(period, duty):
    return lambda along, rng: 1.0 * ((along + rng.uniform(0, period)) % period < duty * period)


@pytest.mark.parametrize("length", [80, 600])
@pytest.mark.parametrize(
    ("curve", "level"),
    [
        (steady, 0.5),
        (steady, 3),
        (steady, 1e4),
        (ripple, 1e3),
        (scintillating(0.1, 1), 1e3),
        (scintillating(0.1, 10), 1e3),
        (scintillating(0.3, 1), 300),
        (scintillating(0.2, 3), 10),
    ],
)
def test_steady_objects_are_not_flagged(curve, level, length):
    flagged = sum(bool(measure(curve, level, seed, length).flags) for seed in range(100))
    assert flagged <= 2


@pytest.mark.parametrize("scale", [1, 1e-20])
def test_a_flare_and_a_dropout_are_placed(scale):
    found = measure(box((100, 130, 3), (400, 460, 0)), 5, scale=scale)
    assert found.flags == ("dropout", "flare")
    assert (found.variability.n_flares, found.variability.n_dropouts) == (1, 1)
    flare, dropout = found.variability.events
    assert (flare.kind, dropout.kind) == ("flare", "dropout")
    edges = (flare.start, flare.stop, dropout.start, dropout.stop)
    assert edges == pytest.approx((100, 130, 400, 460), abs=3)
    assert flare.light / scale == pytest.approx(15, rel=0.15)


def test_a_smooth_flare_counts_once_and_has_no_period():
    def glint(along, rng):
        return 1 + 50 * np.exp(-(((along - 300) / 25) ** 2))

    for seed in range(20):
        found = measure(glint, 2, seed)
        assert (found.flags, found.variability.n_flares) == (("flare",), 1)


def test_a_flare_shows_through_scintillation():
    def curve(along, rng):
        return scintillating(0.1, 2)(along, rng) * box((200, 230, 2.5))(along, rng)

    assert all(measure(curve, 500, seed).flags == ("flare",) for seed in range(20))


@pytest.mark.parametrize("factor", [5, 500])
def test_a_star_under_the_streak_is_no_flare(factor):
    for seed in range(20):
        assert measure(box((200 + seed, 201 + seed, factor)), 20, seed).flags == ()


def test_masked_stars_are_no_dropouts():
    found = measure(steady, 100, masked=[(50, 70), (200, 330)])
    assert found.flags == ()
    assert found.variability.modulation < 0.01


def test_modulation_is_the_scatter_beyond_the_noise():
    assert measure(scintillating(0.2, 4), 8, length=3000).variability.modulation == pytest.approx(
        0.2, rel=0.15
    )


@pytest.mark.parametrize(
    ("period", "duty", "level"),
    [(7.3, 0.5, 10), (31.7, 0.3, 3), (45.0, 0.05, 300), (111.0, 0.1, 50), (140.0, 0.5, 20)],
)
def test_flash_period(period, duty, level):
    for seed in range(20):
        found = measure(flashes(period, duty), level, seed, masked=[(250, 262)])
        assert found.flags == ("flashing",)
        assert found.variability.flash_spacing == pytest.approx(period, rel=0.03)
        miss = found.variability.flash_period - period / 100
        assert abs(miss) < 4 * found.variability.flash_period_err


def test_dark_spells_make_the_ends_uncertain():
    found = measure(flashes(60, 0.1), 100)
    assert 20 < found.along0_err == found.along1_err < 35
    shallow = measure(lambda along, rng: 1 + 0.3 * np.sin(along / 5), 100)
    assert (shallow.flags, shallow.along0_err) == (("flashing",), 0.2)


def test_a_period_in_seconds_needs_both_ends():
    found = measure(flashes(40, 0.3), 20, flags=("end0_outside",)).variability
    assert found.flash_spacing == pytest.approx(40, rel=0.01)
    assert found.flash_period is None


def test_an_eclipse_is_a_dropout():
    def eclipsed(along, rng):
        return np.clip((600 - along) / 150, 0, 1)

    assert measure(eclipsed, 50).flags == ("dropout",)


def test_a_short_or_hidden_streak_has_no_verdict():
    assert measure(steady, 50, length=15).variability is None
    assert measure(steady, 50, masked=[(0, 595)]).variability is None
    assert calibrate(streak(0, 0, 90, 0), FrameInfo()).variability is None
