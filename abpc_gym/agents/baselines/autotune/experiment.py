"""A step experiment on one input, with the soft start of Berner, Hägglund and Åström (2016).

The input rests, to show the noise. It then rises exponentially until an output answers, since the gain may be anything,
and is held until that output settles. A sharp step back then shows the dead time. An output that goes too far, as an
integrator's does, is kept near by switching the input like a relay.
"""

import numpy as np

from abpc_gym._checks import Array

_QUIET_STEPS = 8
_ANSWER = 0.05
_ANSWER_IN_NOISE = 8.0
"""An output has answered when it has moved by that share of its span, and by this many deviations of its noise."""
_DRIFT_SPELLS = 4.0
"""It must also outrun any drift that it had at rest, which is taken to last for so many times as long again."""
_GROWTH = 1.15
"""Of the amplitude, in a step."""
_USUAL_AMPLITUDE = 0.1
_SLOW_GROWTH = 1.03
"""Beyond that share of the input's range, the amplitude grows by this factor, since the plant may only be slow."""
_LONGEST_SOFT_START = 150
_SHORTEST_HOLD = 20
_LONGEST_HOLD = 100
_SETTLED = 0.1
"""An output has settled if over the last half of the hold it has stayed within this share of its move."""
_TOO_FAR = 0.5
"""In spans. The relay switches back at half of this."""
_MOST_SWITCHES = 4
_STEPS_BACK = 20


class StepTest:
    """One experiment. Its inputs are measured from the input at rest, in shares of the input's range.

    Parameters
    ----------
    spans
        Those of the outputs. One that is to be ignored has an infinite span.
    room
        How far the input can go down and up.
    amplitude
        The first one.

    Attributes
    ----------
    output
        The one that has answered first, or None.
    inputs, outputs
        The record. Each row of outputs was measured after the same entry of the inputs had been applied.
    """

    def __init__(self, spans: Array, room: tuple[float, float], amplitude: float) -> None:
        self._spans = spans
        self._room = room
        self._direction = 1.0 if room[1] >= -room[0] else -1.0
        self._moves: list[float] = []  # of the output that has answered, since it did
        self._sign = 0.0  # of the move that went too far
        self._switches = 0
        self._steps_back = 0
        self.amplitude = amplitude
        self.output: int | None = None
        self.inputs: list[float] = []
        self.outputs: list[Array] = []
        self.is_over = False

    def next_input(self, y: Array) -> float:
        """Take the outputs that followed the last input, and return the next. The last is zero."""
        if self.inputs:
            self.outputs.append(y)
        if len(self.inputs) < _QUIET_STEPS:
            self.inputs.append(0.0)
            return 0.0
        quiet = self.outputs[:_QUIET_STEPS]
        noise = np.sqrt(np.mean(np.diff(quiet, 2, axis=0) ** 2, axis=0) / 6.0)  # Var Δ²v = 6 σ²
        moves = y - quiet[-1]
        drift = np.abs(quiet[-1] - quiet[0]) * min(len(self.inputs) / _QUIET_STEPS - 1.0, _DRIFT_SPELLS)
        answers = np.abs(moves) / (np.maximum(_ANSWER * self._spans, _ANSWER_IN_NOISE * noise) + drift)
        if self.output is None and answers.max() >= 1.0:
            self.output = int(answers.argmax())
        if self.output is None:
            self.amplitude *= _GROWTH if self.amplitude < _USUAL_AMPLITUDE else _SLOW_GROWTH
            self.is_over = len(self.inputs) >= _LONGEST_SOFT_START
        elif self._steps_back or self._has_held(moves[self.output], self._spans[self.output], noise[self.output]):
            self._steps_back += 1
            self.is_over = self._steps_back > _STEPS_BACK
        if self.is_over:
            return 0.0
        side = -self._direction if self._switches % 2 else self._direction
        if self._steps_back:
            side = 0.0 if self._switches else -self._direction
        self.inputs.append(float(np.clip(side * self.amplitude, *self._room)))
        return self.inputs[-1]

    def _has_held(self, move: float, span: float, noise: float) -> bool:
        """Switch the relay if that is due, and say whether the input has been held for long enough."""
        self._moves.append(move)
        if not self._switches:
            self._sign = np.sign(move)
        distance = self._sign * move / (_TOO_FAR * span)
        self._switches += distance <= 0.5 if self._switches % 2 else distance >= 1.0
        held = len(self._moves)
        has_settled = np.ptp(self._moves[held // 2 :]) <= _SETTLED * abs(move) + 0.5 * _ANSWER_IN_NOISE * noise
        is_enough = has_settled or self._switches >= _MOST_SWITCHES
        return held >= _LONGEST_HOLD or (held >= _SHORTEST_HOLD and is_enough)
