"""Naming together the streaks of objects that fly close, such as colocated geostationary ones.

Each may fit every streak. But much of their elements' error is common to them, as that of the
clock and of the WCS is, so the pattern that they make can tell them apart.
"""

import numpy as np

from streaks.tracks.matching import DECISIVE_ODDS, MAX_CHI_SQUARE, Match

# How much of the allowed error is each object's own. All of these are taken as equally likely.
_OWN_SHARES = np.array([1.0, 0.3, 0.1, 0.03])
# A naming gives each streak one object, or none. The best so many are kept after each streak, which
# is all of them for five objects.
_MOST_NAMINGS = 3000
_SURE = DECISIVE_ODDS / (DECISIVE_ODDS + 1)  # as a probability


def named_jointly(matches: list[list[Match]]) -> list[Match | None]:
    """For each streak of a group, the one of its matches that nearly all likely namings give it."""
    allowed = np.mean([match.allowed for each in matches for match in each], axis=0)
    objects = {id(match.orbit): match for each in matches for match in each}
    number_of = {key: number for number, key in enumerate(objects)}
    # A Kalman filter estimates the common error from streak to streak, as [naming, share, axis].
    mean = np.zeros((1, len(_OWN_SHARES), 2))
    variance = mean + (1 - _OWN_SHARES[:, None] ** 2) * allowed**2
    cost, namings = mean[..., 0], np.zeros((1, 0), int)
    for options in matches:
        # The streak may also be of an object that is not in the catalogue, whose number is -1.
        unlisted_cost = MAX_CHI_SQUARE + np.log(allowed**2 + options[0].measured ** 2).sum()
        grown = [
            (np.insert(namings, namings.shape[1], -1, axis=1), cost + unlisted_cost, mean, variance)
        ]
        for match in options:
            number = number_of[id(match.orbit)]
            free = (namings != number).all(axis=1)
            spread = (
                variance[free] + (_OWN_SHARES[:, None] * match.allowed) ** 2 + match.measured**2
            )
            miss, gain = match.miss - mean[free], variance[free] / spread
            grown.append(
                (
                    np.insert(namings[free], namings.shape[1], number, axis=1),
                    cost[free]
                    + match.shape_cost
                    + (miss**2 / spread + np.log(spread)).sum(axis=-1),
                    mean[free] + gain * miss,
                    variance[free] * (1 - gain),
                )
            )
        namings, cost, mean, variance = map(np.concatenate, zip(*grown, strict=True))
        best = np.argsort(cost.min(axis=1))[:_MOST_NAMINGS]
        namings, cost, mean, variance = namings[best], cost[best], mean[best], variance[best]
    chances = np.exp((cost.min() - cost) / 2).sum(axis=1)
    chances /= chances.sum()
    return [
        next((m for m in options if chances[named == number_of[id(m.orbit)]].sum() > _SURE), None)
        for options, named in zip(matches, namings.T, strict=True)
    ]
