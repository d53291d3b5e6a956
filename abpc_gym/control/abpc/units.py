"""Between physical signals and the normalised ones in which the controller learns and plans."""

from typing import NamedTuple

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.control.runtime.jit import jit


class Units(NamedTuple):
    """A signal's channels are normalised as (value − origin) / scale."""

    origin: Array
    scale: Array

    def normalised(self, values: Array) -> Array:
        """Return physical values in normalised units."""
        return (values - self.origin) / self.scale

    def physical(self, values: Array) -> Array:
        """Return normalised values in physical units."""
        return self.origin + self.scale * values

    def weight(self, matrix: Array) -> Array:
        """Return the weight that gives a normalised difference the cost that ``matrix`` gives the physical one."""
        return matrix * np.outer(self.scale, self.scale)


@jit
def normalise(values: Array, units: Units, normalised: Array) -> None:
    """Write one sample in normalised units."""
    for i in range(len(values)):
        normalised[i] = (values[i] - units.origin[i]) / units.scale[i]
