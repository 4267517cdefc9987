"""Choose each peer's settings for peers.py, on frames that peers.py never sees.

The settings that find the most streaks, at ALLOWED false alarms a frame, win. Their cut on the
score is then set again on more frames. The lines printed are `chosen` in peers_detectors.py.
"""

import argparse
import itertools
import math

import numpy as np
from peers_cleaning import clean
from peers_detectors import PEERS, Peer
from peers_frames import CALIBRATING, CHOOSING, LENGTHS, SKIES, distinct, matches, simulate

ALLOWED = 0.05  # five times what streaks.detect allows itself


def cut_for(peer: Peer, values: tuple, empty: list[np.ndarray]) -> float:
    """The lowest cut that no more than the allowed false alarms exceed."""
    allowed, scores = int(ALLOWED * len(empty)), []
    for image in empty:
        floor = scores[allowed] if len(scores) > allowed else -math.inf
        found = [s for s in peer.find(image, **peer.settings(values)) if s.score > floor]
        scores = sorted(scores + [s.score for s in distinct(found)], reverse=True)
    return scores[allowed] if len(scores) > allowed else -math.inf


def tune(peer: Peer, sky: str, frames: int) -> tuple[tuple, float]:
    def without_streaks(purpose: int, count: int) -> list[np.ndarray]:
        return [clean(simulate(sky, purpose, n)[0], sky) for n in range(count)]

    empty, streaked = without_streaks(CHOOSING, frames), []
    for n, snr in enumerate(np.geomspace(5, 40, frames)):
        pixels, truth = simulate(sky, CHOOSING, n, LENGTHS[n % len(LENGTHS)], snr)
        streaked.append((clean(pixels, sky), truth))
    found = {}
    for values in itertools.product(*peer.grid.values()):
        cut, settings = cut_for(peer, values, empty), peer.settings(values)
        found[values] = sum(
            any(s.score > cut and matches(s, truth) for s in peer.find(image, **settings))
            for image, truth in streaked
        )
    ranked = sorted(found, key=found.get, reverse=True)
    for values in ranked[:6]:
        print(f"  {found[values]} of {frames}: {peer.settings(values)}")
    return ranked[0], cut_for(peer, ranked[0], without_streaks(CALIBRATING, 4 * frames))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", choices=PEERS, action="append", help="default: all")
    for name in parser.parse_args().peer or PEERS:
        for sky in SKIES:
            values, cut = tune(PEERS[name], sky, PEERS[name].tuning_frames)
            print(f'{name}: "{sky}": ({values}, {cut:.2f})', flush=True)


if __name__ == "__main__":
    main()
