"""Dead times on a held input, with fractions of a sample treated exactly."""

from itertools import pairwise

from abpc_gym.plants.base import Values
from abpc_gym.plants.composed import DelayLines

_MOST_SAMPLES = 10_000
_DIGITS = 9
"""Dead times are rounded to this many decimals of a sample, so that 0.3 / 0.1 is three samples."""


class DeadTime:
    """A delay line for each input.

    Under a dead time of n + f samples, the plant gets u_{k−n−1} for the first share f of step k, and u_{k−n} for the
    rest. The step is thus cut into pieces, over each of which every input is constant.
    """

    def __init__(self, samples: list[float]) -> None:
        if max(samples) > _MOST_SAMPLES:
            raise ValueError(
                f"dead_time is {max(samples):,.0f} samples, and the limit is {_MOST_SAMPLES:,}. Give it in the unit of "
                "sample_time, or use a longer sample time."
            )
        samples = [round(late, _DIGITS) for late in samples]
        fractions = [round(late % 1, _DIGITS) for late in samples]
        starts = sorted({0.0, *fractions})
        self._shares = [end - start for start, end in pairwise([*starts, 1.0])]
        taps = [
            (j, int(late) + (start < fraction))
            for start in starts
            for j, (late, fraction) in enumerate(zip(samples, fractions, strict=True))
        ]
        self._lines = DelayLines(taps, len(samples))
        self.is_whole = len(starts) == 1

    def rest(self, u: Values) -> Values:
        """Return the waiting inputs once ``u`` has been held for long."""
        return self._lines.rest(u)

    def step(self, waiting: Values, u: Values) -> tuple[list[tuple[float, Values]], Values]:
        """Return each piece of the step as its share and its input, and the inputs that wait afterwards."""
        if not waiting:
            return [(1.0, u)], waiting
        (waiting, tapped), m = self._lines.step(waiting, u), len(u)
        return [(share, tapped[piece * m : (piece + 1) * m]) for piece, share in enumerate(self._shares)], waiting
