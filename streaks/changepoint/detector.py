"""Running a rule on data, a sample at a time or a whole array at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streaks.changepoint.checks import check_rule, having, numbers
from streaks.changepoint.ledger import Block, State
from streaks.changepoint.logspace import Bools, Floats, Ints
from streaks.changepoint.rule import Rule

_STATE_VERSION = 1
# What follows an alarm in a block is computed twice, so blocks start short after one, and grow.
_FIRST_BLOCK, _BLOCK_AFTER_ALARM = 64, 4


@dataclass(frozen=True, eq=False)
class Alarm:
    """What a rule knows as it alarms. `data[change_point:time]` are the rows that changed.

    Attributes:
        time: The sample that raised it, from 1.
        change_point: The likeliest last sample before the change.
        log_statistic: At that time.
        affected: For each stream, the probability that it changed, given that some stream did.
        stream_change_points: Each stream's own change point, if it is affected. They differ where
            the rule allows it.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(2), 3)
        >>> alarm = cp.Detector(rule, 1000).run([[0, 0], [0, 3], [0, 3]]).alarms[0]
        >>> alarm.time, alarm.change_point, alarm.affected.round(2).tolist()
        (3, 1, [0.0, 1.0])
    """

    time: int
    change_point: int
    log_statistic: float
    affected: Floats
    stream_change_points: Ints


@dataclass(frozen=True, eq=False)
class Trace:
    """What `Detector.run` returns.

    Attributes:
        log_statistic: After each row.
        above: Whether it was at or above the threshold.
        alarms: In order of time.

    Example:
        >>> trace = cp.Detector(cp.SumCusum(cp.GaussianSignal(), 2), 5).run([0, 3, 3])
        >>> trace.above.tolist(), len(trace.alarms)
        ([False, False, True], 1)
    """

    log_statistic: Floats
    above: Bools
    alarms: list[Alarm]


class Detector:
    """A rule, a threshold and the data so far. NaN, or a masked value, is a missing sample.

    Args:
        rule: The statistic to follow.
        threshold: On the rule's own scale. Without one, the statistic is only computed.
        restart: After an alarm the statistic starts afresh, with its head start and its prior,
            while the model's clock and its memory of the noise run on. So a change that lasts
            alarms again and again. If false, the statistic goes on, and each crossing from below is
            an alarm.

    Example:
        >>> rule = cp.ShiryaevRoberts(cp.GaussianSignal(), theta=3)
        >>> detector = cp.Detector(rule, 1000)
        >>> detector.run([0, 0, 3]).alarms
        []
        >>> np.savez("state.npz", **detector.state())
        >>> later = cp.Detector(rule, 1000)
        >>> with np.load("state.npz") as state:
        ...     later.restore(state)
        >>> later.update(3).time
        4
    """

    def __init__(self, rule: Rule, threshold: float = np.inf, *, restart: bool = True) -> None:
        check_rule(rule)
        self.rule, self.threshold, self.restart = rule, threshold, restart
        rule.log_threshold(threshold)
        # How many samples have been taken, and the statistic after the last (NaN before any).
        self.time = 0
        self.log_statistic = np.nan
        self._origin = 0
        self._past = np.full((rule.model.memory, 1, rule.model.streams), np.nan)
        self._state: State = {}

    def update(self, x: ArrayLike) -> Alarm | None:
        """Take one sample.

        Args:
            x: A value for each stream.

        Returns:
            The alarm that it raised, or None.
        """
        sample = _as_floats("x", x)
        streams = self.rule.model.streams
        if sample.size != streams or sample.ndim > 1:
            raise ValueError(
                f"a sample needs one value for each of {streams} streams; "
                f"its shape is {sample.shape}"
            )
        return self._take(self._finite(sample.reshape(1, streams)))[1]

    def run(self, data: ArrayLike) -> Trace:
        """Take many samples. This agrees with `update` to rounding, and is faster for few streams.

        Args:
            data: A row for each sample and a column for each stream. One stream may be 1-D.

        Returns:
            The statistic after each row, and the alarms.
        """
        rows = _as_floats("data", data)
        streams = self.rule.model.streams
        if rows.ndim == 1 and streams == 1:
            rows = rows[:, None]
        if rows.ndim != 2 or rows.shape[1] != streams:
            raise ValueError(f"data must have shape (samples, {streams}), not {rows.shape}")
        self._finite(rows)
        statistic, alarms = np.empty(len(rows)), []
        done, longest = 0, _FIRST_BLOCK
        while done < len(rows):
            length = min(longest, self.rule.block_capacity(self.time - self._origin + longest))
            values, alarm = self._take(rows[done : done + length])
            statistic[done : done + len(values)] = values
            done += len(values)
            longest = 2 * length if alarm is None else _BLOCK_AFTER_ALARM
            if alarm is not None:
                alarms.append(alarm)
        return Trace(statistic, statistic >= self.rule.log_threshold(self.threshold), alarms)

    def _finite(self, rows: Floats) -> Floats:
        if np.isinf(rows).any():
            row, stream = np.argwhere(np.isinf(rows))[0]
            raise ValueError(
                f"sample {self.time + row + 1} of stream {stream} is {rows[row, stream]}; "
                "use NaN for a missing sample"
            )
        return rows

    def _advance(self, rows: Floats) -> tuple[Floats, State, Floats]:
        block, past = Block.of(self._past, rows[:, None], self.time, self._origin)
        statistic, state = self.rule.advance(self._state, block)
        return statistic[:, 0], state, past

    def _take(self, rows: Floats) -> tuple[Floats, Alarm | None]:
        """Take rows up to and including the first alarm."""
        statistic, state, past = self._advance(rows)
        level = self.rule.log_threshold(self.threshold)
        rising = statistic >= level
        if not self.restart:
            rising &= ~np.append(self.log_statistic >= level, rising[:-1])
        first = int(rising.argmax())
        if rising[first] and first + 1 < len(rows):
            statistic = statistic[: first + 1]
            _, state, past = self._advance(rows[: first + 1])
        self._state, self._past = state, past
        self.time += len(statistic)
        self.log_statistic = float(statistic[-1])
        return statistic, self._sound_alarm() if rising[first] else None

    def _sound_alarm(self) -> Alarm:
        origin = self._origin
        point, points, affected = self.rule.diagnose(self._state, self.time - origin)
        if self.restart:
            self._state, self._origin = {}, self.time
        affected = np.minimum(affected, 1.0)
        return Alarm(self.time, origin + point, self.log_statistic, affected, origin + points)

    def state(self) -> dict[str, Any]:
        """Save what the detector remembers.

        Returns:
            Plain arrays with a version, which hold no code and which `numpy.savez` can write.
        """
        remembered = {
            "version": _STATE_VERSION,
            "layout": self.rule.layout(),
            "time": self.time,
            "origin": self._origin,
            "log_statistic": self.log_statistic,
            "past": self._past,
            **{f"rule_{name}": array for name, array in self._state.items()},
        }
        return {name: np.array(value) for name, value in remembered.items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from where a detector with the same rule left off.

        Args:
            state: What `state` returned. That of another kind of rule or model, or of other sizes,
                is refused. A different mean or theta goes unnoticed.
        """
        having("get", "state", state, "what Detector.state() returned, or numpy.load of it")
        if (version := state.get("version")) != _STATE_VERSION:
            raise ValueError(f"the state has version {version}, not {_STATE_VERSION}")
        if str(state["layout"]) != self.rule.layout():
            raise ValueError(f"the state is of {state['layout']}, not of {self.rule.layout()}")
        self.time, self._origin = int(state["time"]), int(state["origin"])
        self.log_statistic = float(state["log_statistic"])
        self._past = np.array(state["past"])
        self._state = {
            name.removeprefix("rule_"): np.array(state[name])
            for name in state
            if name.startswith("rule_")
        }


def _as_floats(name: str, values: ArrayLike) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return numbers(name, values)
