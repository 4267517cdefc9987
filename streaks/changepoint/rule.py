"""What the detector and the Monte Carlo routines need of a stopping rule."""

from abc import ABC, abstractmethod

import numpy as np

from streaks.changepoint.checks import check_model, number, whole_number
from streaks.changepoint.ledger import Block, Ledger, State
from streaks.changepoint.logspace import Floats, Ints
from streaks.changepoint.model import IndependentModel, Model, without_missing

#: The change point, that of each stream, and the probability that each stream is affected.
Diagnosis = tuple[int, Ints, Floats]

# Numbers in a block's largest array: enough to hide the cost of calls, few enough for the cache.
_BLOCK_CELLS = 2**16


class Rule(ABC):
    """The base of all rules: a statistic of a model's data. A `Detector` runs it.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(), theta=1)
        >>> isinstance(rule, cp.Rule), rule.recursive, rule.log_threshold(1)
        (True, True, 0.0)
    """

    model: Model
    window: int | None
    _ledger: Ledger
    _width: int  # numbers kept for each candidate change point

    @property
    def recursive(self) -> bool:
        """Whether a step has a fixed cost although no window drops old change points."""
        return self._ledger.recursive

    def log_threshold(self, threshold: float) -> float:
        """Put a threshold on the scale of `log_statistic`.

        Args:
            threshold: On the rule's own scale, as a `Detector` takes it.

        Returns:
            The level of `log_statistic` at which the rule alarms.
        """
        if np.isnan(number("threshold", threshold)):
            raise ValueError("threshold must be a number, not nan")
        return float(threshold)

    def threshold_at(self, log_threshold: float) -> float:
        """Undo `log_threshold`.

        Args:
            log_threshold: A level of `log_statistic`.

        Returns:
            The threshold that is reached at that level.
        """
        return float(log_threshold)

    def layout(self) -> str:
        """Describe what two rules must share for one to go on from the other's state."""
        model = self.model
        return (
            f"{type(self).__name__}(window={self.window}, terms={self._width}) on "
            f"{type(model).__name__}(streams={model.streams}, memory={model.memory}, "
            f"transient={model.transient})"
        )

    def block_capacity(self, elapsed: int) -> int:
        """Return how many samples, of all runs together, to take at once."""
        return max(_BLOCK_CELLS // (self._width * self._ledger.size(elapsed)), 1)

    def advance(self, state: State, block: Block) -> tuple[Floats, State]:
        """Return the log statistic as (time, run), and the state after the block."""
        with np.errstate(over="ignore", invalid="ignore"):
            statistic, state = self._advance(state, block)
        if not statistic.max() < np.inf:
            t, run = np.argwhere(~(statistic < np.inf))[0]
            raise ValueError(
                f"the log statistic is {statistic[t, run]} at sample {block.n.flat[t]}, "
                f"{block.x[0, t, run, 0, 0]}: the model gives it no finite likelihood ratio"
            )
        return statistic, state

    @abstractmethod
    def _advance(self, state: State, block: Block) -> tuple[Floats, State]: ...

    @abstractmethod
    def diagnose(self, state: State, elapsed: int) -> Diagnosis:
        """Say what changed and when, counting from the rule's start `elapsed` samples ago."""


def candidates_in(window: int | None) -> int | None:
    """A window of l reaches back to k = n - (l + 1)."""
    return None if window is None else whole_number("window", window, 1) + 1


def independent(model: Model, purpose: str) -> IndependentModel:
    check_model(model)
    if not isinstance(model, IndependentModel):
        raise ValueError(
            f"{purpose} needs independent streams (an IndependentModel), not {type(model).__name__}"
        )
    return model


def stream_steps(model: IndependentModel, values: Floats, block: Block, k: Ints) -> Floats:
    """Return each stream's log likelihood ratio for each of the `values` of theta."""
    steps = np.asarray(model.log_ratio(block.x, values[:, None], block.n, k))
    expected = (*block.x.shape[1:3], k.shape[2], len(values), model.streams)
    return without_missing(broadcast_answer("log_ratio", steps, expected), block.x)


def broadcast_answer(method: str, steps: Floats, shape: tuple[int, ...]) -> Floats:
    """Broadcast what a model returned; it may leave out an axis that it does not depend on."""
    if steps.shape == shape:
        return steps
    if steps.ndim != len(shape) or any(
        found not in (1, wanted) for found, wanted in zip(steps.shape, shape, strict=True)
    ):
        raise ValueError(f"{method} must return shape {shape}, not {steps.shape}")
    return np.broadcast_to(steps, shape)
