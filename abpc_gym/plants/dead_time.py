"""Dead times on a held input, with fractions of a sample treated exactly."""

import math

from abpc_gym.plants.base import Values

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
        self._lengths = [math.ceil(late) for late in samples]
        fractions = [round(late % 1, _DIGITS) for late in samples]
        starts = sorted({0.0, *fractions})
        self._pieces = [
            (end - start, [int(late) + (start < fraction) for late, fraction in zip(samples, fractions, strict=True)])
            for start, end in zip(starts, [*starts[1:], 1.0], strict=True)
        ]
        self.is_whole = len(starts) == 1

    def rest(self, u: Values) -> Values:
        """Return the waiting inputs once ``u`` has been held for long."""
        return [value for value, length in zip(u, self._lengths, strict=True) for _ in range(length)]

    def step(self, waiting: Values, u: Values) -> tuple[list[tuple[float, Values]], Values]:
        """Return each piece of the step as its share and its input, and the inputs that wait afterwards."""
        if not waiting:
            return [(1.0, u)], waiting
        lines, first = [], 0
        for value, length in zip(u, self._lengths, strict=True):
            lines.append([value, *waiting[first : first + length]])  # the newest first
            first += length
        pieces = [(share, [line[age] for line, age in zip(lines, ages, strict=True)]) for share, ages in self._pieces]
        return pieces, [value for line in lines for value in line[:-1]]
