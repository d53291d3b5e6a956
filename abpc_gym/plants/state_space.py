"""Linear plants in state-space form, also from python-control and ``scipy.signal``."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym.plants.base import Plant, Values, weighted_sums


class StateSpace(Plant):
    """y_k = c x_k + d u_k and x_{k+1} = a x_k + b u_k.

    The initial state is x_1, and a process disturbance adds to u.
    """

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike) -> None:
        self.coefficients = {
            name: np.atleast_2d(_checks.array(name, x)) for name, x in zip("abcd", (a, b, c, d), strict=True)
        }
        shapes = [value.shape for value in self.coefficients.values()]
        n, p, m = shapes[0][0], shapes[3][0], shapes[3][-1]
        if shapes != [(n, n), (n, m), (p, n), (p, m)]:
            raise ValueError(f"a, b, c and d must be n×n, n×m, p×n and p×m; got shapes {shapes}.")
        for name, size in (("states", n), ("inputs", m), ("outputs", p)):
            _checks.integer(f"The number of {name}", size, 1, _checks.MAX_CHANNELS)
        self.n_outputs, self.n_inputs, self.n_start, self.n_process = p, m, n, m
        places = np.split(np.arange((n + p) * (n + m)), np.cumsum([n * n, n * m, p * n]))
        in_a, in_b, in_c, in_d = (place.reshape(shape) for place, shape in zip(places, shapes, strict=True))
        self._rows = np.block([[in_c, in_d], [in_a, in_b]]).tolist()

    def rest(self, start: Values, u: Values) -> Values:
        return weighted_sums(self._rows[: self.n_outputs], self.flat().tolist(), start + u) + start

    def step(self, state: Values, u: Values, d: Values, c: Values) -> Values:
        return weighted_sums(self._rows, c, state[self.n_outputs :] + [a + b for a, b in zip(u, d, strict=True)])


def _check_order(states: int) -> None:
    """Refuse a transfer function before its matrices are built, since they grow with the square of its order."""
    _checks.integer("The number of states", states, 0, _checks.MAX_CHANNELS)


def from_system(system: Any, sample_time: float | None) -> StateSpace:
    """Convert a linear system of python-control or SciPy. A continuous one is sampled with a zero-order hold."""
    from scipy import linalg, signal

    if isinstance(system, signal.lti | signal.dlti):
        if not isinstance(system, signal.StateSpace):
            _check_order(len(system.den) - 1 if isinstance(system, signal.TransferFunction) else len(system.poles))
        system = system.to_ss()
    if all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        matrices = [np.asarray(getattr(system, name)) for name in "ABCD"]
    elif all(hasattr(system, name) for name in ("num", "den", "dt", "ninputs")):
        entries = [(i, j) for i in range(system.noutputs) for j in range(system.ninputs)]
        if any(len(system.num[i][j]) > len(system.den[i][j]) for i, j in entries):
            raise ValueError("The transfer function is improper, so it is not causal. Add poles, or remove zeros.")
        _check_order(sum(max(len(system.den[i][j]) - 1, 1) for i, j in entries))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", signal.BadCoefficients)  # entries that are zero
            parts = [signal.tf2ss(system.num[i][j], system.den[i][j]) for i, j in entries]
        a, b, c, d = (linalg.block_diag(*blocks) for blocks in zip(*parts, strict=True))
        spread, gather = (
            np.eye(system.ninputs)[[j for _, j in entries]],
            np.eye(system.noutputs)[[i for i, _ in entries]].T,
        )
        matrices = [a, b @ spread, gather @ c, gather @ d @ spread]
    else:
        raise TypeError(
            "The plant must be a linear system of python-control or scipy.signal, or an ARX, DifferenceEquation or ODE "
            f"from abpc_gym.plants; got {type(system).__name__}."
        )
    plant = StateSpace(*matrices)
    if system.dt:
        if sample_time is not None and system.dt is not True and not np.isclose(sample_time, system.dt):
            raise ValueError(f"The system is already sampled at {system.dt:g}. Leave sample_time out.")
        return plant
    if sample_time is None:
        raise ValueError("The system is continuous. Give a sample_time.")
    period = _checks.number("sample_time", sample_time, 0.0, above=True)
    return StateSpace(*signal.cont2discrete(tuple(plant.coefficients.values()), period)[:4])
