"""The probability that a significant candidate is a streak, and what else it most resembles."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streaks.search.settings import SearchSettings
from streaks.search.threshold import share_above
from streaks.vetting.candidate import Candidate
from streaks.vetting.features import features_of
from streaks.vetting.network import SCREENED_OUT, scores, screen_scores
from streaks.vetting.reasons import CLUTTER_KINDS, Reason, Verdict
from streaks.vetting.settings import VettingSettings
from streaks.vetting.video import was_still
from streaks.vetting.views import views_of
from streaks.vetting.weights import read_weights

_FAINT_SNR = 2.0  # times the threshold: a brighter candidate is fitted in the neighbours later
_STREAKS_AT_THE_LIMIT = 0.05  # a frame, as faint as the peaks of noise that pass the threshold


class Judgement(NamedTuple):
    probability: float
    verdict: Verdict | None  # why it is no streak


Judge = Callable[[Candidate], Judgement]


class LearnedJudge:
    def __init__(self, settings: VettingSettings, search: SearchSettings) -> None:
        self.weights = read_weights(settings.model)
        self._min_probability = settings.min_probability
        self._extra_alarms = max(search.false_alarms - SearchSettings().false_alarms, 0)

    def __call__(self, candidate: Candidate) -> Judgement:
        is_faint = candidate.snr < _FAINT_SNR * candidate.depth.threshold
        if was_still(candidate) or (is_faint and candidate.is_in_neighbours):
            return Judgement(0.0, Verdict(Reason.STATIC))
        log_odds, kind = self._log_odds(candidate)
        # The weights know the default rate of false alarms. A higher one adds peaks of noise, which
        # the user has asked to see, but which must not pass for sure streaks.
        noise = self._extra_alarms * share_above(candidate.snr, candidate.depth.threshold)
        noise_per_streak = noise / _STREAKS_AT_THE_LIMIT
        probability = float(expit(log_odds) / (1 + expit(log_odds) * noise_per_streak))
        if self._min_probability is None:  # A streak or such a peak must be likelier than clutter.
            is_streak = log_odds + math.log1p(noise_per_streak) >= 0
        else:
            is_streak = probability >= self._min_probability
        return Judgement(probability, None if is_streak else Verdict(kind, -log_odds))

    def _log_odds(self, candidate: Candidate) -> tuple[float, Reason]:
        """Of a streak, and the likeliest kind of clutter. The cheap opinions are heard first."""
        features, networks = features_of(candidate), self.weights.networks
        margin, kinds = _margin_and_kinds(screen_scores(networks[0], features))
        if margin > SCREENED_OUT:
            views, opinions = views_of(candidate, features), []
            for network in networks:
                opinions.append(_margin_and_kinds(scores(network, views)))
                margin = sum(each for each, _ in opinions) / len(opinions)
                kinds = np.sum([each for _, each in opinions], axis=0)
                if margin < SCREENED_OUT:
                    break
        return self.weights.slope * margin + self.weights.offset, CLUTTER_KINDS[np.argmax(kinds)]


def _margin_and_kinds(logits: np.ndarray) -> tuple[float, np.ndarray]:
    """The log odds of a streak at training's rate, and the log share of each kind in clutter."""
    clutter = np.logaddexp.reduce(logits[1:])
    return float(logits[0] - clutter), logits[1:] - clutter
