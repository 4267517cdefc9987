"""Teach one network from examples."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy, logsigmoid

from streaks.training.labels import STREAK, Origin, kind_of
from streaks.training.muon import Muon
from streaks.training.twin import Twin
from streaks.vetting.network import SCORING_LAYERS, SCREENED_OUT, Network
from streaks.vetting.reasons import Reason

BATCH = 128
_WEIGHT_DECAY = 0.3
_WARM_UP = 0.03  # of the steps
_KIND_WEIGHT = 0.15  # of naming the clutter, against telling it from a streak
_SCREEN_WEIGHT = 0.3  # of the screen's loss, against that of the whole network
_LOSS_FLOOR = 0.03  # a real frame's candidate costs no more than one so likely to be clutter
_VERDICT_WEIGHT = 5.0  # a user's verdict is on the very thing that their camera gets wrong
# A star's trail is a streak in all but its company, which the rules on whole frames see better.
_STAR_TRAIL_WEIGHT = 0.3
_EASY_RATE = 0.12  # at which an example that is already right is drawn, against a wrong one
_STEPS_A_DRAW = 100  # after which the examples are drawn again, by how wrong they then are
# Half precision makes a step a third quicker where the processor has it, and slower elsewhere.
_HAS_BFLOAT16 = hasattr(torch.cpu, "get_capabilities") and bool(
    torch.cpu.get_capabilities().get("avx512_bf16")
)


def fit(
    start: Network,
    examples: np.ndarray,
    chosen: np.ndarray,
    steps: int,
    learning_rate: float,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> Network:
    """Learn from the `chosen` rows of `examples`. `advance` is told of the steps that are done.

    Most candidates are easy, so the hard ones are drawn more often, and weighted down to match.
    """
    twin = Twin(start)
    hidden = [matrix for name, matrix in twin.matrices.items() if name not in SCORING_LAYERS]
    last = [twin.matrices[name] for name in SCORING_LAYERS]
    optimisers = (
        Muon(hidden, _WEIGHT_DECAY),
        torch.optim.AdamW([*last, *twin.biases.values()], weight_decay=0),
    )
    importance = np.where(examples["origin"][chosen] == Origin.VERDICT, _VERDICT_WEIGHT, 1.0)
    importance *= examples["weight"][chosen]
    importance[examples["kind"][chosen] == kind_of(Reason.TRAILED_STAR)] *= _STAR_TRAIL_WEIGHT
    hardness = np.ones(len(chosen))
    for first in range(0, steps, _STEPS_A_DRAW):
        rates = _EASY_RATE + hardness
        odds, count = rates * importance, min(_STEPS_A_DRAW, steps - first)
        draws = rng.choice(len(chosen), (count, BATCH), p=odds / odds.sum())
        for step, drawn in enumerate(draws, first):
            batch = examples[chosen[drawn]]
            views = _tensors(batch, flips=np.flatnonzero(rng.random(2) < 0.5) + 1)
            with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
                logits, screened = twin.scores(*views)
            losses, errors = _losses(logits.float(), batch)
            losses += _SCREEN_WEIGHT * _losses(screened.float(), batch)[0]
            (losses @ torch.tensor(rates.mean() / rates[drawn] / BATCH).float()).backward()
            hardness[drawn] = np.sqrt(errors)
            rate = learning_rate * min((step + 1) / (_WARM_UP * steps + 1), 1 - step / steps)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
                optimiser.zero_grad()
        advance(count)
    return twin.network()


def margins(network: Network, examples: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """For each chosen example, the log odds of a streak at the rate that training had."""
    twin, parts = Twin(network), [np.empty(0)]
    with torch.no_grad():
        for first in range(0, len(chosen), BATCH):
            batch = examples[chosen[first : first + BATCH]]
            whole, screened = map(_margin, twin.scores(*_tensors(batch, np.empty(0))))
            parts.append(torch.where(screened > SCREENED_OUT, whole, screened).numpy())
    return np.concatenate(parts)


def _tensors(batch: np.ndarray, flips: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
    strip, scene = (
        torch.from_numpy(batch[name].copy()).float().flip(flips.tolist())
        for name in ("strip", "scene")
    )
    return strip, scene, torch.from_numpy(batch["features"].copy())


def _margin(logits: Tensor) -> Tensor:
    return logits[:, 0] - logits[:, 1:].logsumexp(dim=1)


def _losses(logits: Tensor, batch: np.ndarray) -> tuple[Tensor, np.ndarray]:
    """Each example's loss, and the probability that it was given of being what it is not.

    A candidate of a real frame may be a streak that nobody has labelled. Its loss is bounded, so
    one that looks just like the drawn streaks stops pulling, and is not learnt as clutter.
    """
    kind = torch.from_numpy(batch["kind"].copy())
    right = logsigmoid(torch.where(kind == STREAK, 1, -1) * _margin(logits))
    bounded = torch.logaddexp(right, torch.tensor(math.log(_LOSS_FLOOR)))
    naming = cross_entropy(
        logits[:, 1:], (kind - 1).clamp(min=-1), ignore_index=-1, reduction="none"
    )
    is_unlabelled = torch.from_numpy(batch["origin"] == Origin.FRAME)
    losses = _KIND_WEIGHT * naming - torch.where(is_unlabelled, bounded, right)
    return losses, 1 - right.detach().exp().numpy()
