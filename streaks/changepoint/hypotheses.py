"""The two ways to hold all pairs of a subset and a theta: as a product, or as a list."""

from itertools import product

import numpy as np

from streaks.changepoint.ledger import Block, Entries
from streaks.changepoint.logspace import MIX, Floats, Ints, gather, normalised
from streaks.changepoint.model import Model
from streaks.changepoint.priors import ModelGrid
from streaks.changepoint.rule import Diagnosis, broadcast_answer
from streaks.changepoint.subsets import SubsetMixture

# Terms of a posterior below this cannot show in a probability, and are not expanded by stream.
_NEGLIGIBLE = 1e-15


class Factored:
    """A ratio for each theta and stream, multiplied out anew for each candidate change point."""

    def __init__(self, streams: int, grid: ModelGrid, subsets: SubsetMixture, stagger: int) -> None:
        self._grid, self._subsets, self._stagger = grid, subsets, stagger
        self._common_weights = np.zeros(1) if grid.per_stream else grid.log_weights[:, 0]
        self.width = len(grid.values) * streams

    def collect(self, steps: Floats) -> Floats:
        return steps

    def _stream_ratios(self, sums: Floats, how: np.ufunc) -> Floats:
        """Mix out what each stream has for itself: its own theta, and its own lag."""
        if self._grid.per_stream:
            sums = gather(sums + self._grid.log_weights, how, axis=-2)[..., None, :]
        if not self._stagger:
            return sums
        # A stream whose lag reaches past the present has not changed yet: its ratio is 1.
        size = sums.shape[-3]
        unchanged = np.zeros((*sums.shape[:-3], self._stagger, *sums.shape[-2:]))
        padded = np.concatenate([unchanged, sums], axis=-3)
        for start in range(self._stagger):
            sums = how(sums, padded[..., start : start + size, :, :])
        return sums - np.log(self._stagger + 1)

    def mix(self, sums: Floats, how: np.ufunc) -> Floats:
        """Return log Lambda(k, n) for each candidate."""
        by_theta = self._subsets.mix(self._stream_ratios(sums, how), how)
        return gather(by_theta + self._common_weights, how)

    def diagnose(self, entries: Entries) -> Diagnosis:
        sums, k, log_prior = entries.sums, entries.k, entries.log_prior
        ratios = self._stream_ratios(sums, MIX)
        joint = normalised(self._subsets.mix(ratios) + self._common_weights + log_prior[:, None])
        affected = np.zeros(sums.shape[-1])
        for weights, rows in zip(joint, ratios, strict=True):
            if (is_kept := weights > _NEGLIGIBLE).any():
                affected += weights[is_kept] @ self._subsets.affected(rows[is_kept])
        age = int(joint.sum(axis=1).argmax())
        # Each stream's own change point is the likeliest of those that the stagger allows.
        youngest = max(age - self._stagger, 0)
        own = gather(sums[youngest : age + 1] + self._grid.log_weights, axis=1).argmax(axis=0)
        return int(k[age, 0, 0]), k[youngest + own, 0, 0], affected


class Enumerated:
    """A ratio for each pair. Dependent streams need this, and it allows a recursion."""

    def __init__(self, streams: int, grid: ModelGrid, subsets: SubsetMixture) -> None:
        self._streams, self._grid = streams, grid
        points = range(len(grid.values))
        theta_weights = np.broadcast_to(grid.log_weights, (len(points), streams)).tolist()
        cells, log_weights = [], []
        for subset, log_weight in subsets:
            shared = ([point] * len(subset) for point in points)
            for choice in product(points, repeat=len(subset)) if grid.per_stream else shared:
                pairs = list(zip(choice, subset, strict=True))
                drawn = pairs if grid.per_stream else pairs[:1]
                cells.append([point * streams + stream for point, stream in pairs])
                log_weights.append(log_weight + sum(theta_weights[g][i] for g, i in drawn))
        # Row j holds each pair's j-th cell of the flat (theta, stream) table, or -1 past its last.
        longest = max(map(len, cells))
        self._cells = np.array([row + [-1] * (longest - len(row)) for row in cells]).T
        self._log_weights = np.array(log_weights)
        self.width = len(cells)
        member, self._pair = np.nonzero(self._cells >= 0)
        self._point, self._stream = np.divmod(self._cells[member, self._pair], streams)

    def collect(self, steps: Floats) -> Floats:
        """Add up the ratios of independent streams for each pair."""
        table = np.zeros((*steps.shape[:3], 1, steps.shape[3] * steps.shape[4] + 1))
        table[..., 0, :-1] = steps.reshape(*steps.shape[:3], -1)
        total = table.take(self._cells[0], axis=-1)
        for cells in self._cells[1:]:
            total += table.take(cells, axis=-1)
        return total

    def joint_steps(self, model: Model, block: Block, k: Ints) -> Floats:
        """Ask a model of dependent streams for the ratio of each pair."""
        affected = np.zeros((self.width, self._streams), dtype=bool)
        affected[self._pair, self._stream] = True
        theta = np.full((*affected.shape, *model.theta_shape), model.null_theta, dtype=float)
        theta[self._pair, self._stream] = self._grid.values[self._point]
        steps = np.asarray(model.subset_log_ratio(block.x, affected, theta, block.n, k))
        steps = broadcast_answer(
            "subset_log_ratio", steps, (*block.x.shape[1:3], k.shape[2], self.width)
        )
        gaps = np.isnan(block.x).any(axis=(0, -1))
        return np.where(gaps & np.isnan(steps), 0.0, steps)[..., None, :]

    def mix(self, sums: Floats, how: np.ufunc) -> Floats:
        """Return log Lambda(k, n) for each candidate."""
        return gather(sums[..., 0, :] + self._log_weights, how)

    def diagnose(self, entries: Entries) -> Diagnosis:
        log_weights = self._log_weights + entries.log_prior[:, None, None]
        by_pair = normalised(entries.sums + log_weights).sum(axis=(0, 1))
        affected = np.bincount(self._stream, by_pair[self._pair], self._streams)
        points, index = np.unique(entries.k.ravel(), return_inverse=True)
        votes = np.bincount(index, normalised(entries.best + log_weights).ravel())
        point = int(points[votes.argmax()])
        return point, np.full(self._streams, point), affected.astype(float)
