"""The settings that give the tables of "Adaptive Behavioral Predictive Control" (Tam W. Nguyen, arXiv:2602.12016).

The numbers are from the paper and from its author's repository, tamwng/tam-control-toolbox (BSD-3-Clause).
"""

from dataclasses import dataclass

import numpy as np

from abpc_gym._checks import Array

DWELL = (5, 15)
FORGETTING, RIDGE = 1.0, 1e-9
AMPLITUDE = 0.1
_FIRST_INPUT = (1, (10, 25, 38, 49, 55, 61, 66, 80, 91))


@dataclass(frozen=True)
class PaperSettings:
    """One example's controller.

    Attributes
    ----------
    kernel
        The dictionary that the paper ranks first; for the attitude, the one that its numbers rank first.
    centre
        Its RBF centre.
    signs
        For each input, the sign of u_1 and the steps at which the warm-up changes sign.
    """

    kernel: str
    warmup: int
    horizon: int
    move_weight: float
    centre: tuple[float, ...]
    lag: int = 2
    signs: tuple[tuple[int, tuple[int, ...]], ...] = (_FIRST_INPUT,)

    def excitation(self) -> Array:
        """Return the paper's own u_1 … u_W."""
        k = np.arange(1, self.warmup + 1)
        return AMPLITUDE * np.column_stack(
            [first * (-1.0) ** np.searchsorted(changes, k, side="right") for first, changes in self.signs]
        )


_E1 = (1.905352, -0.157937, -0.418310, -1.164877, 0.291518)
_E4 = (-0.528646, 1.082255, 0.421248, -0.576378, 0.565245)

# fmt: off
PAPER = {
    "LinearSISO": PaperSettings("unitary", 50, 16, 1e-3, _E1),
    "UnstableSISO": PaperSettings("rbf", 5, 20, 3500.0, _E1),
    "LinearMIMO": PaperSettings(
        "rbf", 5, 10, 100.0,
        (0.434468, -2.061399, -0.020764, 0.174506, -0.583938, 0.809937,
         -1.001747, -1.087646, 0.633326, -0.017386, 0.647034, -0.191344),
        signs=((1, ()), (-1, ())),
    ),
    "QuadraticNARX": PaperSettings("linear", 50, 16, 1.0, _E4),
    "CubicNARX": PaperSettings("polynomial", 50, 16, 500.0, _E4),
    "Hammerstein": PaperSettings("polynomial", 10, 30, 1000.0, (0.640102, -0.432815, -1.403611, -0.910149, 1.516606)),
    "Attitude": PaperSettings(
        "unitary", 100, 30, 1e-2,
        (-0.889210, -0.983228, -0.031379, 0.868760, -0.914811, 0.034324,
         -0.250253, -1.057564, -0.861316, -0.353554, 0.829507, -0.368744),
        lag=1,
        signs=(_FIRST_INPUT, (-1, (16, 23, 35, 43, 53, 64, 71, 86, 99)), (-1, (6, 14, 22, 35, 47, 61, 71, 77, 89))),
    ),
}
# fmt: on
