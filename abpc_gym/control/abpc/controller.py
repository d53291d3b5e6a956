"""`Controller`: the method of "Adaptive Behavioral Predictive Control" (Tam W. Nguyen, arXiv:2602.12016)."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control import settings
from abpc_gym.control.abpc import step
from abpc_gym.control.abpc.kernels import Dictionary, KernelLike, from_plain, to_plain
from abpc_gym.control.abpc.prediction import Quadratic
from abpc_gym.control.excitation import KINDS, draw_excitation
from abpc_gym.control.numerics.box import BoxWork
from abpc_gym.control.runtime.learner import Learner
from abpc_gym.control.runtime.port import RESTART, SKIP, STEP_INDEX, Port, new_counts
from abpc_gym.control.runtime.ranges import LEAST_POSITIVE, Range

_DRAWING_COPIES = 3
"""A warm-up is held this many times while it is drawn, scaled and shifted."""


class Coefficients(NamedTuple):
    """The frozen model y_k = c + Σ_{i≥1} a[i−1] y_{k−i} + Σ_{i≥0} b[i] u_{k−i}."""

    a: Array
    b: Array
    c: Array


class Controller(Learner):
    """Learn a plant by kernel RLS, freeze the model over a horizon, and solve for the input in closed form.

    Parameters
    ----------
    n_outputs, n_inputs
        p and m.
    kernel
        ``"unitary"``, ``"linear"``, ``"polynomial"``, ``"rbf"``, an object from `abpc_gym.kernels`, or a function of
        the window.
    lag
        How many past samples the model uses.
    horizon
        How many steps it plans.
    move_weight, output_weight
        The cost's weights on u_k − u_{k−1} and on y_k − r_k: a scalar, one value for each channel, or a matrix.
    forgetting
        λ, in (0, 1].
    ridge, nonlinear_ridge
        The inverse prior variance of the parameters; the second, if given, is for those that multiply a feature other
        than the constant.
    input_limits
        ``(low, high)``, each a scalar or one value for each input. The plan then minimises the cost within them.
    excitation
        The warm-up inputs u_1 … u_W with shape (W, m), or the kind to draw: ``"multilevel"`` (default), ``"prbs"`` or
        ``"zero"``.
    warmup, amplitude, dwell
        A drawn warm-up's length (by default twice the window's, plus the lag), its size, and the least and most steps
        for which it holds a level.
    seed
        For a drawn warm-up, which is the same in every episode.
    """

    _advance = step.advance
    _drawn = ("excitation", "centres")

    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        *,
        kernel: KernelLike = "unitary",
        lag: int = 2,
        horizon: int = 20,
        move_weight: ArrayLike = 1.0,
        output_weight: ArrayLike = 1.0,
        forgetting: float = 1.0,
        ridge: float = 1e-9,
        nonlinear_ridge: float | None = None,
        input_limits: tuple[ArrayLike, ArrayLike] | None = None,
        excitation: ArrayLike | str | None = None,
        warmup: int | None = None,
        amplitude: ArrayLike = 0.1,
        dwell: tuple[int, int] = (1, 3),
        seed: int | None = None,
    ) -> None:
        p, m, lag, horizon = settings.sizes(n_outputs, n_inputs, lag, horizon)
        _checks.integer("horizon × n_inputs", horizon * m, 1, _checks.MAX_PARAMETERS)
        self.n_outputs, self.n_inputs, self.lag, self.horizon, self.kernel = p, m, lag, horizon, kernel
        self._window = p * lag + m * (lag + 1)
        self._dictionary = dictionary = Dictionary(kernel, self._window)
        low, high = settings.limits(input_limits, m)
        seed = seed if seed is None else _checks.integer("seed", seed)
        if excitation is None or isinstance(excitation, str):
            signal = self._draw(excitation or "multilevel", warmup, amplitude, dwell, seed, (low, high))
        else:
            given = _checks.array("excitation", excitation)
            signal = _checks.table("excitation", given, m) if given.size else np.zeros((0, m))
            if warmup not in (None, len(signal)):
                raise ValueError(f"excitation has {len(signal)} rows but warmup is {warmup!r}. Leave warmup out.")
        self._warmup = len(signal)
        self._setup = step.Setup(
            int(dictionary.constant),
            dictionary.factors,
            dictionary.centres,
            dictionary.widths,
            _checks.number("forgetting", forgetting, 0.0, 1.0, above=True),
            settings.weight_matrix("output_weight", output_weight, p),
            settings.weight_matrix("move_weight", move_weight, m),
            np.tile(low, horizon),
            np.tile(high, horizon),
            signal,
        )
        n = dictionary.n_parameters
        prior = np.full((1, n), _checks.number("ridge", ridge, 0.0, above=True))
        if nonlinear_ridge is not None:
            linear = dictionary.constant * (1 + self._window)
            prior[0, linear:] = _checks.number("nonlinear_ridge", nonlinear_ridge, 0.0, above=True)
        memory = step.Memory(
            new_counts(),
            outputs=np.zeros((1, lag + 1, p)),
            inputs=np.zeros((1, lag + 1, m)),
            error=np.zeros((1, p)),
            plan=np.zeros((1, horizon * m)),
            scales=prior,
            triangle=np.zeros((1, n, n + p)),
            theta=np.zeros((1, p, n)),
            lpv=np.zeros((1, p, self._window + 1)),
        )
        self._settings = {
            "n_outputs": p, "n_inputs": m, "kernel": to_plain(kernel), "lag": lag, "horizon": horizon,
            "move_weight": self._setup.move_weight, "output_weight": self._setup.output_weight, "forgetting":
            forgetting, "ridge": ridge, "nonlinear_ridge": nonlinear_ridge, "input_limits": (low, high), "warmup":
            len(signal),
        }  # fmt: skip
        self._begin(memory, Port.of_size(p, m, horizon, dictionary.n_custom))

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], kernel: KernelLike | None) -> Self:
        return super()._rebuild(settings | {"kernel": from_plain(settings.get("kernel"), kernel)}, None)

    def _ranges(self) -> dict[str, Range | None]:
        return {
            "scales": Range(LEAST_POSITIVE, overflows=True),
            **dict.fromkeys(("triangle", "theta"), Range(overflows=True)),
            **dict.fromkeys(("error", "lpv"), None),
        }

    def _draw(
        self,
        kind: str,
        warmup: int | None,
        amplitude: ArrayLike,
        dwell: tuple[int, int],
        seed: int | None,
        limits: tuple[Array, Array],
    ) -> Array:
        """Return a warm-up around zero, or as near to zero as the limits leave room for it."""
        steps = _checks.integer("warmup", 2 * self._window + self.lag if warmup is None else warmup, 0, 1_000_000)
        _checks.fits_memory("Drawing the warm-up", _DRAWING_COPIES * steps * self.n_inputs, "Use a shorter warmup.")
        if _checks.array("dwell", dwell).shape != (2,):
            raise ValueError(f"dwell must be a pair (shortest, longest), such as (5, 15); got {dwell!r}.")
        shortest = _checks.integer("The shortest dwell", dwell[0], 1, _checks.MAX_STEPS)
        longest = _checks.integer("The longest dwell", dwell[1], shortest, _checks.MAX_STEPS)
        low, high = limits
        size = np.minimum(_checks.channels("amplitude", amplitude, self.n_inputs, 0.0), 0.5 * high - 0.5 * low)
        if _checks.choice("excitation", kind, KINDS) == "zero":
            size *= 0.0
        unit = draw_excitation(kind, steps, self.n_inputs, (shortest, longest), seed)
        return np.clip(0.0, low + size, high - size) + size * unit

    def _new_work(self) -> step.Work:
        p, m, dictionary = self.n_outputs, self.n_inputs, self._dictionary
        return step.Work(
            np.zeros(self._window),
            np.zeros(dictionary.n_features),
            np.zeros(dictionary.n_parameters + p),
            Quadratic.of_size(p, m, self.horizon),
            BoxWork.of_size(m * self.horizon),
        )

    def _prepare(self) -> None:
        if not self._dictionary.n_custom:
            return
        port, memory = self._port, self._memory
        for lane in np.flatnonzero(port.command != SKIP):
            outputs, inputs = memory.outputs[lane, :-1], memory.inputs[lane, :-1]
            if port.command[lane] == RESTART or memory.counts[lane, STEP_INDEX] < 0:
                outputs, inputs = np.tile(port.y[lane], self.lag), np.tile(port.applied[lane], self.lag)
            window = np.concatenate([outputs.ravel(), port.applied[lane], inputs.ravel()])
            port.custom[lane] = self._dictionary.custom(window)

    @property
    def excitation(self) -> Array:
        """The warm-up inputs, with shape (W, m)."""
        return self._setup.excitation.copy()

    @property
    def parameters(self) -> Array:
        """Θ, with one row for each output and one column for each entry of z = (1, g ⊗ s)."""
        return self._memory.theta[0].copy()

    @property
    def coefficients(self) -> Coefficients:
        """The LPV-ARX coefficients at this step, with shapes (ℓ, p, p), (ℓ + 1, p, m) and (p,)."""
        p, m, lag = self.n_outputs, self.n_inputs, self.lag
        a, b, c = np.split(self._memory.lpv[0].copy(), [lag * p, self._window], axis=1)
        return Coefficients(a.reshape(p, lag, p).swapaxes(0, 1), b.reshape(p, lag + 1, m).swapaxes(0, 1), c[:, 0])

    @property
    def condition_number(self) -> float:
        """That of this step's Hessian H, in the 2-norm. It is computed when asked for."""
        cost = Quadratic.of_size(self.n_outputs, self.n_inputs, self.horizon)
        with self._lock:
            step.form_cost.run(self._setup, self._memory, self._port, cost)
        return float(np.linalg.cond(cost.hessian)) if np.isfinite(cost.hessian).all() else np.inf
