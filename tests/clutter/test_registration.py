import cmath

import numpy as np
import pytest

from streaks.clutter.series.registration import register
from streaks.clutter.stars.sources import Sources


def sources(places, peaks, rng):
    """Those in a frame of 2000 px, with errors, and with as many particles as bright stars."""
    places = np.r_[places, rng.uniform(0, 2000, (20, 2)) @ [1, 1j]]
    peaks = np.r_[peaks * rng.normal(1, 0.1, len(peaks)), rng.choice(np.sort(peaks)[-60:], 20)]
    x, y = np.array([places.real, places.imag]) + rng.normal(0, 0.2, (2, len(places)))
    order = [n for n in np.argsort(-peaks) if 0 < x[n] < 2000 and 0 < y[n] < 2000]
    no = np.zeros(len(order), bool)
    return Sources(x[order], y[order], peaks[order], *np.ones((4, len(order))), no, no)


def sky(rng):
    return rng.uniform(-500, 2500, (600, 2)) @ [1, 1j], 6 / rng.uniform(size=600)


@pytest.mark.parametrize(
    ("degrees", "scale", "is_mirrored"),
    [(1, 1, False), (37, 1.02, False), (180, 1, False), (3, 0.7, False), (0, 1, True)],
)
def test_any_turn_scale_or_flip_is_found(degrees, scale, is_mirrored):
    rng = np.random.default_rng(degrees)
    stars, peaks = sky(rng)

    def seen(z):
        z = z - (1000 + 1000j)
        return (
            cmath.rect(scale, np.radians(degrees)) * (z.conj() if is_mirrored else z) + 1100 + 950j
        )

    found = register(sources(stars, peaks, rng), sources(seen(stars), peaks / 2, rng), 3.0)
    corners = np.array([0, 2000, 2000j, 2000 + 2000j])
    moved = [1, 1j] @ found.matrix @ [corners.real, corners.imag, np.ones(4)]
    assert np.abs(moved - seen(corners)).max() < 0.5
    assert found.depth == pytest.approx(0.5, rel=0.1)


def test_other_stars_do_not_register():
    rng = np.random.default_rng(0)
    assert not any(register(*(sources(*sky(rng), rng) for _ in "ab"), 3.0) for _ in range(5))
