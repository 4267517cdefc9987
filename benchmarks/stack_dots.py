"""How faint a mover that does not trail `--stack` finds in simulated series, and how well placed.

python benchmarks/stack_dots.py [--series N] [--seed N] [--snr SNR...] [--case NAME...]

The frames hold stars, of which some vary, hot pixels and particle tracks, and their seeing changes.
A mover counts as found if it has a row within 3 px in all frames but one. Any other row is false.
"""

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.frames.frame import Frame
from streaks.simulation import Scene
from streaks.stacking.dots.points import sightings
from streaks.stacking.layers import Layer, as_layer
from streaks.stacking.mover import is_dot
from streaks.stacking.pieces import piece
from streaks.stacking.search import find_movers
from streaks.stacking.stack import build_stack

FALSE_ALARMS = 0.005  # the stack's half of the default
MOVERS, VARIABLE_STARS, WITHIN_PX = 5, 6, 3.0
STARS_A_MEGAPIXEL, HOT_PIXELS_A_MEGAPIXEL, PARTICLES_A_MEGAPIXEL = 600, 300, 12


class Case(NamedTuple):
    hops: tuple[float, float]  # the least and most pixels that a mover goes from frame to frame
    cycle: float  # exposures from one frame to the next
    side: int = 512
    frames: int = 8
    star_hop: float = 0.0  # pixels, where the camera is at rest; else it is dithered


CASES = {
    "slow": Case((1.3, 4), 1.2),
    "hopping": Case((4, 30), 10),
    "jumping": Case((80, 100), 50, side=768),
    "standing": Case((0, 0.5), 15, star_hop=40),
}


def series(case: Case, snr: float, seed: int) -> tuple[list[Layer], np.ndarray, np.ndarray]:
    """The layers, and [frame, mover] the true x + iy and flux."""
    rng, side = np.random.default_rng(seed), case.side

    def scattered(count: int, reach: float | np.ndarray) -> np.ndarray:
        return side * (0.5 + 0.5j) + reach * (rng.uniform(-1, 1, (count, 2)) @ (1, 1j))

    steps = np.arange(case.frames) - (case.frames - 1) / 2
    hops = np.geomspace(case.hops[0] + 1e-3, case.hops[1], 99)[rng.integers(99, size=MOVERS)]
    hops = hops * np.exp(2j * np.pi * rng.uniform(size=MOVERS))
    middles = scattered(MOVERS, side / 2 - 20 - np.abs(hops) * steps[-1])
    reach = side / 2 + case.star_hop * steps[-1] + 10
    stars = scattered(round(STARS_A_MEGAPIXEL * (2 * reach) ** 2 / 1e6), reach)
    peaks = np.minimum(rng.uniform(size=len(stars)) ** -1.4, 3000)
    peaks[:VARIABLE_STARS] = rng.uniform(3, 60, VARIABLE_STARS)
    star_hop = case.star_hop * np.exp(2j * np.pi * rng.uniform())
    hot = rng.integers(0, side, (2, round(HOT_PIXELS_A_MEGAPIXEL * side**2 / 1e6)))
    heat = 20 / rng.uniform(size=hot.shape[1])

    layers, places, fluxes = [], [], []
    for n, step in enumerate(steps):
        dither = 0 if star_hop else rng.uniform(-5, 5, 2) @ (1, 1j)
        fwhm = 3 * rng.uniform(0.9, 1.15)
        scene = Scene((side, side), seed=100 * seed + n, fwhm=fwhm, moffat_beta=3, gain=10)
        lights = peaks * (3 / fwhm) ** 2
        lights[:VARIABLE_STARS] *= rng.lognormal(0, 0.6, VARIABLE_STARS)
        smear = star_hop / case.cycle * np.array([-0.35, 0, 0.35] if star_hop else [0])
        for star, peak in zip(stars + dither + step * star_hop, lights, strict=True):
            is_inside = min(star.real, star.imag) > 0 and max(star.real, star.imag) < side
            for part in star + smear if is_inside else ():
                scene.add_star(part.real, part.imag, peak=peak / len(smear))
        places.append(middles + dither + step * hops)
        ends = places[-1][:, None] + np.outer(hops / case.cycle, [-0.5, 0.5])
        fluxes.append([scene.add_streak(*pair.view(float), snr=snr).flux for pair in ends])
        scene.add_cosmic_rays(round(PARTICLES_A_MEGAPIXEL * side**2 / 1e6))
        image = scene.render()
        image[*hot] += heat
        residual = remove_clutter(Frame(image), ClutterSettings())
        layers.append(as_layer(residual, case.cycle * n, 1.0))
    return layers, np.array(places), np.array(fluxes)


def reported(layers: list[Layer]) -> Iterator[tuple[int, complex, float, float]]:
    """Each row's frame, place, the error of that along one axis, and flux."""
    stack = build_stack(layers)
    for mover in find_movers(stack, FALSE_ALARMS):
        if is_dot(stack, mover.motion):
            for k, (point, _) in sightings(stack, mover).items():
                yield stack.members[k], complex(point.x, point.y), point.x_err, point.flux
        else:
            for k in (k for k in mover.frames if mover.gain[k] > 0):
                line = piece(stack, mover, k)
                middle = complex(line.x0 + line.x1, line.y0 + line.y1) / 2
                yield stack.members[k], middle, np.nan, line.flux


def score(case: Case, snr: float, seeds: range) -> str:
    found, false, misses, errors, shares = 0, 0, [], [], []
    for seed in seeds:
        layers, places, fluxes = series(case, snr, seed)
        is_seen = np.zeros(places.shape, bool)
        for frame, place, error, flux in reported(layers):
            apart = np.where(is_seen[frame], np.inf, np.abs(places[frame] - place))
            if apart[mover := apart.argmin()] > WITHIN_PX:
                false += 1
                continue
            is_seen[frame, mover] = True
            misses.append(apart[mover] / np.sqrt(2))
            errors.append(error)
            shares.append(flux / fluxes[frame, mover])
        found += np.sum(is_seen.sum(axis=0) >= case.frames - 1)
    counts = f"{found} of {MOVERS * len(seeds)} | {false / case.frames / len(seeds):.3f}"
    if not misses:
        return f"{counts} | | |"
    miss, pull = (np.sqrt(np.nanmean(np.square(x))) for x in (misses, np.divide(misses, errors)))
    return f"{counts} | {miss:.2f} | {pull:.2f} | {np.median(shares):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=8, help="for each case and SNR")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--snr", type=float, nargs="+", default=[3, 5, 30])
    parser.add_argument("--case", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    print("| Case | SNR | Found | False a frame | RMS miss, px | over its error | Flux over true |")
    print("|---" * 7 + "|")
    seeds = range(1000 * args.seed, 1000 * args.seed + args.series)
    for name in args.case:
        for snr in args.snr:
            print(f"| {name} | {snr:g} | {score(CASES[name], snr, seeds)} |", flush=True)


if __name__ == "__main__":
    main()
