"""`Controller`: the method of "Adaptive Behavioral Predictive Control" (Tam W. Nguyen, arXiv:2602.12016)."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control import goals, settings
from abpc_gym.control.abpc import step
from abpc_gym.control.abpc import warmup as warming
from abpc_gym.control.abpc.bounds import Bounds, BoundsWork
from abpc_gym.control.abpc.defaults import are_limited, default_horizon, defaults, shortest_warmup
from abpc_gym.control.abpc.forgetting import VariableRate, read_variable_rate
from abpc_gym.control.abpc.kernels import Dictionary, KernelLike, from_plain, to_plain
from abpc_gym.control.abpc.learnt import KernelFunction
from abpc_gym.control.abpc.prediction import LEAST_JITTER, Quadratic
from abpc_gym.control.abpc.units import Units
from abpc_gym.control.abpc.warmup_review import WarmupReview
from abpc_gym.control.goals import Goal
from abpc_gym.control.learner import Learner
from abpc_gym.control.numerics.box import BoxWork
from abpc_gym.control.numerics.soft import BEYOND
from abpc_gym.control.rehearsal import PriorPlant
from abpc_gym.control.runtime.fields import ANYTHING, FINITE, LEAST_POSITIVE, Allowed, Field
from abpc_gym.control.runtime.jit import Compiled
from abpc_gym.control.runtime.port import AGE, RESTART, SKIP, STEP_INDEX, UNUSED, UPDATES, Port, new_counts
from abpc_gym.control.supervision.state import JUDGE_THE_LEARNING
from abpc_gym.control.supervision.supervisor import Fallback

if TYPE_CHECKING:
    from abpc_gym.plants.base import Plant

_VIOLATION_WEIGHT = 1e3
"""By default, passing a bound by one output scale costs this many times the largest normalised output weight.

That outweighs the pull of any likely reference. Much more would also override a large move weight, which is what keeps
the plan of a nonlinear plant near the point where its model was frozen.
"""
_SOLVER_SQUARES = 5
"""Beside its constraints, the solver for bounds and its cost hold this many matrices of the Hessian's size."""


class Coefficients(NamedTuple):
    """The frozen model y_k = c + Σ_{i≥1} a[i−1] y_{k−i} + Σ_{i≥0} b[i] u_{k−i}."""

    a: Array
    b: Array
    c: Array


class Controller(Learner):
    """The paper's controller, without Gymnasium: it learns by kernel RLS and computes the input in closed form.

    It learns and plans in the normalised signals (y − operating_point) / output_scale and (u − initial_input) /
    input_scale. The kernel, the ridges, `parameters` and `condition_number` refer to those signals. Everything else is
    in the plant's own units.

    With ``input_limits``, the defaults of the horizon, the forgetting, the ridge and the warm-up are derived from the
    limits and the lag. The manual's page on ABPC has the rules.

    Parameters
    ----------
    n_outputs, n_inputs
        The numbers of the plant's outputs, p, and of its inputs, m.
    kernel
        ``"unitary"``, ``"linear"``, ``"polynomial"``, ``"rbf"``, an object from `abpc_gym.kernels`, or a function of
        the window.
    lag
        How many past samples the model uses.
    horizon
        How many steps it plans.
    move_weight, output_weight
        The cost's weights on u_k − u_{k−1} and on y_k − r_k: a scalar, one value for each channel, or a matrix. An
        output with weight zero is measured but not tracked.
    forgetting
        The forgetting factor λ of the least squares, in (0, 1]. With 1, nothing is forgotten.
    variable_forgetting
        ``(τn, τd, η)`` or ``(τn, τd, η, threshold)``: forget faster while the RMS prediction error of the last τn + 1
        steps is above that of the last τd + 1, as PCAC does. This is not part of the paper's method.
    ridge, nonlinear_ridge
        The inverse prior variance of the parameters; the second, if given, is for those that multiply a feature other
        than the constant.
    input_limits
        ``(low, high)``, each a scalar or one value for each input. The plan then minimises the cost within them.
    output_bounds
        ``(low, high)``, each a scalar or one value for each output, with None or ±inf for no bound. They are soft: the
        plan minimises the cost plus a linear penalty on the predicted distance beyond them.
    violation_weight
        The cost of one physical unit beyond a bound for one step: a scalar, or one value for each output. By default,
        one ``output_scale`` beyond costs 1,000 times the most that a tracking error of one scale does.
    initial_input
        The input before the first step, which a drawn warm-up surrounds and which is held while there is no model. By
        default zero.
    operating_point
        The outputs' resting values; by default zero.
    input_scale, output_scale
        The usual size of a change in each signal; by default 1.
    excitation
        The warm-up inputs u_1 … u_W with shape (W, m), or the kind to draw: ``"multilevel"`` (default), ``"prbs"`` or
        ``"zero"``.
    warmup, amplitude, dwell
        A drawn warm-up's length, its size, and the least and most steps for which it holds a level.
    seed
        The seed of a drawn warm-up, which is the same in every episode.
    rate_limit
        The largest change of each input in one step. The plan keeps to it.
    valid_range
        ``(low, high)`` of each sensor. A reading outside it counts as lost.
    n_disturbances
        How many measured disturbances `step` is given, for feedforward.
    fallback
        A function of ``(y, reference)`` that returns the input while a fault keeps the model from being trusted.
    supervised
        Whether the supervisor tests each sample and keeps a trusted model. With False, the controller learns from
        every sample as in the paper, and its covariance may wind up.
    prior
        A model of the plant to start from: a `Model`, a discrete system of python-control or SciPy, or a plant of
        `abpc_gym.plants`. It is learnt in simulation, takes the place of the warm-up, and counts for no more than that
        would. A named kernel's ``lag`` is raised to cover its dead time.

    Examples
    --------
    >>> controller, y = Controller(1, 1, input_limits=(-1, 1), seed=0), 0.0
    >>> for _ in range(100):
    ...     y = 0.8 * y + 0.5 * float(controller.step(y, reference=1.0)[0])
    >>> round(y, 3)
    1.0
    """

    _new_fields = (
        "load_drift",
        "least_scales",
        "first_disturbances",
        "warmup_level",
        "warmup_least_level",
        "warmup_adapts",
        "warmup_may_end_early",
        "warmup_is_relative",
    )

    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        *,
        kernel: KernelLike = "unitary",
        lag: int = 2,
        horizon: int | None = None,
        move_weight: ArrayLike = 1.0,
        output_weight: ArrayLike = 1.0,
        forgetting: float | None = None,
        variable_forgetting: tuple[float, ...] | None = None,
        ridge: float | None = None,
        nonlinear_ridge: float | None = None,
        input_limits: tuple[ArrayLike, ArrayLike] | None = None,
        output_bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        violation_weight: ArrayLike | None = None,
        initial_input: ArrayLike | None = None,
        operating_point: ArrayLike = 0.0,
        input_scale: ArrayLike | None = None,
        output_scale: ArrayLike | None = None,
        excitation: ArrayLike | str | None = None,
        warmup: int | None = None,
        amplitude: ArrayLike | None = None,
        dwell: tuple[int, int] = (1, 3),
        seed: int | None = None,
        rate_limit: ArrayLike | None = None,
        valid_range: tuple[ArrayLike | None, ArrayLike | None] | None = None,
        n_disturbances: int = 0,
        fallback: Fallback | None = None,
        supervised: bool = True,
        prior: Any = None,
    ) -> None:
        p, m, lag, chosen_horizon = settings.sizes(n_outputs, n_inputs, lag, 1 if horizon is None else horizon)
        self.n_disturbances = nd = _checks.integer("n_disturbances", n_disturbances, 0, _checks.MAX_CHANNELS)
        goal = goals.read(
            p,
            m,
            move_weight=move_weight,
            output_weight=output_weight,
            input_limits=input_limits,
            rate_limit=rate_limit,
            output_bounds=output_bounds,
            violation_weight=violation_weight,
            valid_range=valid_range,
        )
        low, high = goal.input_limits
        start = np.zeros(m) if initial_input is None else settings.initial_input(initial_input, low, high)
        input_units = Units(start, settings.scale("input_scale", input_scale, m))
        output_units = Units(
            _checks.channels("operating_point", operating_point, p), settings.scale("output_scale", output_scale, p)
        )
        known = None
        if prior is not None:
            first_input = np.clip(start, low, high)
            usual_range = first_input + np.outer([-1, 1], input_units.scale)
            limits = np.where(np.abs(goal.input_limits) <= _checks.LARGEST, goal.input_limits, usual_range)
            known = PriorPlant.of(prior, output_units.origin, first_input, limits)
        if known and not (known.is_linear or are_limited(low, high) or input_scale is not None):
            raise ValueError("A nonlinear prior is learnt on a range of inputs. Give input_limits or input_scale.")
        if known and isinstance(kernel, str):
            lag = _checks.integer("lag", max(lag, known.longest_dead_time + 1), 1, _checks.MAX_LAG)
        horizon = default_horizon(lag, low, high) if horizon is None else chosen_horizon
        _checks.integer("horizon × n_inputs", horizon * m, 1, _checks.MAX_PARAMETERS)
        self.n_outputs, self.n_inputs, self.lag, self.horizon, self.kernel = p, m, lag, horizon, kernel
        self._window = p * lag + (m + nd) * (lag + 1)
        self._dictionary = dictionary = Dictionary(kernel, self._window)
        given_scale = None if input_scale is None else input_units.scale
        usual = defaults(lag, self._window, dictionary.n_parameters, low, high, given_scale)
        load_drift = usual.load_drift if forgetting is None and variable_forgetting is None and supervised else 0.0
        forgetting = usual.forgetting if forgetting is None else forgetting
        variable_rate = read_variable_rate(variable_forgetting)
        ridge = usual.ridge if ridge is None else ridge
        seed = seed if seed is None else _checks.integer("seed", seed)
        is_drawn = excitation is None or isinstance(excitation, str)
        has_no_size = is_drawn and amplitude is None and input_scale is None and are_limited(low, high)
        if excitation is None or isinstance(excitation, str):
            size = usual.amplitude if amplitude is None else amplitude
            steps = usual.warmup if warmup is None else warmup
            signal = warming.draw(excitation or "multilevel", steps, size, dwell, seed, start, (low, high))
        else:
            given = _checks.array("excitation", excitation)
            signal = _checks.table("excitation", given, m) if given.size else np.zeros((0, m))
            if warmup not in (None, len(signal)):
                raise ValueError(f"excitation has {len(signal)} rows but warmup is {warmup!r}. Leave warmup out.")
        self._warmup = len(signal)
        adapts = supervised and has_no_size and bool(np.ptp(signal, axis=0).any() if len(signal) else False)
        self._settings = {
            "n_outputs": p,
            "n_inputs": m,
            "kernel": to_plain(kernel),
            "lag": lag,
            "horizon": horizon,
            "forgetting": forgetting,
            "variable_forgetting": variable_rate,
            "ridge": ridge,
            "nonlinear_ridge": nonlinear_ridge,
            "warmup": len(signal),
            "operating_point": output_units.origin,
            "initial_input": None if initial_input is None else start,
            "input_scale": given_scale,
            "output_scale": None if output_scale is None else output_units.scale,
        }
        self._setup = step.Setup(
            constant=int(dictionary.constant),
            factors=dictionary.factors,
            centres=dictionary.centres,
            widths=dictionary.widths,
            forgetting=_checks.number("forgetting", forgetting, 0.0, 1.0, above=True),
            excitation=signal,
            output_units=output_units,
            input_units=input_units,
            variable_rate=variable_rate or VariableRate(0, 0, 0.0, 0.0),
            load_drift=np.array([load_drift]),
            **self._normalised(goal, output_units, input_units),
        )
        n = dictionary.n_parameters
        ridges = np.full((1, n), _checks.number("ridge", ridge, 0.0, above=True))
        if nonlinear_ridge is not None:
            linear = dictionary.constant * (1 + self._window)
            ridges[0, linear:] = _checks.number("nonlinear_ridge", nonlinear_ridge, 0.0, above=True)
        memory = step.Memory(
            new_counts(),
            outputs=np.zeros((1, lag + 1, p)),
            inputs=np.zeros((1, lag + 1, m + nd)),
            error=np.zeros((1, p)),
            plan=np.zeros((1, horizon * m)),
            scales=ridges,
            triangle=np.zeros((1, n, n + p)),
            theta=np.zeros((1, p, n)),
            lpv=np.zeros((1, p, self._window + 1)),
            status=np.zeros((1, self._n_constraints(self._setup.bounds, self._setup.rate)), np.int64),
            squared_errors=np.zeros((1, 0 if variable_rate is None else variable_rate.long + 1)),
            least_scales=np.zeros((1, n)),
            warmup=warming.new_warmup(usual.amplitude if adapts else None, warmup is None and n == self._window + 1),
            first_disturbances=np.zeros((1, nd)),
        )
        port = Port.of_size(p, m, horizon, nd, dictionary.n_custom)
        port.u[:] = start
        self._supervise(goal, lag + 1, supervised, fallback)
        self._begin(memory, port)
        if known:
            self._learn_prior(known)

    def _memory_of_a_prior(self, memory: step.Memory, is_relative: bool) -> step.Memory:
        share = min(max(self._warmup, self._window) / memory.counts[0, UPDATES], 1.0)
        memory.scales[:] *= share
        memory.least_scales[:] *= share
        memory.warmup["is_relative"] = is_relative
        return memory._replace(status=self._fresh[0].status)

    def _normalised(self, goal: Goal, output_units: Units, input_units: Units) -> dict[str, Any]:
        """Return the fields of the setup that follow from the goal."""
        Q = output_units.weight(goal.output_weight)
        R = input_units.weight(goal.move_weight)
        cost_scale = float(max(Q.max(), R.max())) or 1.0
        has_scales = self._settings["input_scale"] is not None or self._settings["output_scale"] is not None
        low, high = goal.input_limits
        bounds = _normalised_bounds(goal, output_units, float(Q.max()) or cost_scale)
        rate = np.zeros(0) if goal.rate_limit is None else goal.rate_limit / input_units.scale
        n_planned = self.horizon * self.n_inputs
        floats = (self._n_constraints(bounds, rate) + _SOLVER_SQUARES * n_planned) * n_planned
        _checks.fits_memory("A plan within output_bounds", floats, "Use a shorter horizon or fewer bounds.")
        return {
            "output_weight": Q,
            "move_weight": R,
            "low": np.tile(input_units.normalised(low), self.horizon),
            "high": np.tile(input_units.normalised(high), self.horizon),
            "limits": np.array([low, high]),
            "least_jitter": LEAST_JITTER * (cost_scale if has_scales else 1.0),
            "bounds": bounds,
            "rate": rate,
        }

    def _n_constraints(self, bounds: Bounds, rate: Array) -> int:
        """Return the size of the general solver's problem. With only limits on the inputs, it is not needed."""
        others = len(bounds.outputs) + len(rate)
        return self.horizon * (self.n_inputs + others) if others else 0

    def _aim_at(self, goal: Goal) -> None:
        setup = self._setup
        self._setup = setup = setup._replace(**self._normalised(goal, setup.output_units, setup.input_units))
        n = self._n_constraints(setup.bounds, setup.rate)
        self._memory, fresh, self._supervisor.trusted = (
            memory._replace(status=np.zeros((len(memory.status), n), np.int64))
            if memory.status.shape[1] != n
            else memory
            for memory in (self._memory, self._fresh[0], self._supervisor.trusted)
        )
        self._fresh = fresh, self._fresh[1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the pickle of an earlier release what a new controller has in the fields that it lacks."""
        if "_supervisor" not in state:
            twin = Controller(**state["_settings"] | {"kernel": state["kernel"]})
            twin._fresh[0].warmup[:] = warming.new_warmup(None)
            twin._resize(len(state["_port"].u))

            def completed(old: step.Memory, new: step.Memory) -> step.Memory:
                return new._replace(**{name: array for name, array in old._asdict().items() if array is not None})

            state = vars(twin) | {
                "_setup": twin._setup._replace(
                    **{name: getattr(state["_setup"], name) for name in ("excitation", "centres")}
                ),
                "_memory": completed(state["_memory"], twin._memory),
                "_port": state["_port"],
                "_fresh": (completed(state["_fresh"][0], twin._fresh[0]), state["_fresh"][1]),
            }
        super().__setstate__(state)

    def _restore(self, arrays: dict[str, Any], version: int) -> None:
        for memory in (self._memory, self._fresh[0]):  # the warm-up of a file that says nothing of this has one size
            memory.warmup[:] = warming.new_warmup(None)
        super()._restore(arrays, version)

    @classmethod
    def _rebuild(cls, settings: dict[str, Any], kernel: KernelLike | None) -> Self:
        return super()._rebuild(settings | {"kernel": from_plain(settings.get("kernel"), kernel)}, None)

    def _memory_fields(self, memory: step.Memory) -> dict[str, Field]:
        return {
            "outputs": Field(memory.outputs, FINITE),
            "inputs": Field(memory.inputs, FINITE),
            "error": Field(memory.error, ANYTHING),
            "plan": Field(memory.plan, FINITE),
            "scales": Field(memory.scales, Allowed(LEAST_POSITIVE, overflows=True)),
            "triangle": Field(memory.triangle, Allowed(overflows=True)),
            "theta": Field(memory.theta, Allowed(overflows=True)),
            "lpv": Field(memory.lpv, ANYTHING),
            "status": Field(memory.status, Allowed(-BEYOND, BEYOND)),
            "squared_errors": Field(memory.squared_errors, Allowed(0.0, np.inf, overflows=True)),
            "least_scales": Field(memory.least_scales, Allowed(0.0, overflows=True)),
            "first_disturbances": Field(memory.first_disturbances, FINITE),
            "warmup_level": Field(memory.warmup["level"], Allowed(0.0, warming.HIGHEST_LEVEL)),
            "warmup_least_level": Field(memory.warmup["least_level"], Allowed(0.0, warming.HIGHEST_LEVEL)),
            "warmup_adapts": Field(memory.warmup["adapts"], Allowed(0, 1)),
            "warmup_may_end_early": Field(memory.warmup["may_end_early"], Allowed(0, 1)),
            "warmup_is_relative": Field(memory.warmup["is_relative"], Allowed(0, 1)),
        }

    def _setup_fields(self) -> dict[str, Field]:
        return {
            "excitation": Field(self._setup.excitation, FINITE),
            "centres": Field(self._setup.centres, FINITE),
            "load_drift": Field(self._setup.load_drift, Allowed(0.0, 1.0)),
        }

    def _attend(self, lane: int, requests: int, stacklevel: int) -> None:
        super()._attend(lane, requests, stacklevel + 1)
        trouble = self._judge_the_learning(lane) if requests & JUDGE_THE_LEARNING else None
        if trouble and lane == 0:
            warnings.warn(trouble, RuntimeWarning, stacklevel=stacklevel)

    def _judge_the_learning(self, lane: int) -> str | None:
        """Adapt a lane's warm-up, and return any trouble that the user must know of."""
        counts = self._memory.counts[lane]
        span = self.lag + 1
        if counts[UNUSED] >= step.PATIENCE * span:
            return (
                f"The controller cannot learn: it needs {span} measurements in a row, and samples are lost more often "
                "than that. Use a shorter lag or a longer sample time, or teach it first with warm_start."
            )
        shortest = shortest_warmup(self.lag, self._window)
        setup = self._setup
        review = WarmupReview(
            self._memory.warmup[lane], counts, self._supervisor.watch, lane, setup.excitation, self.lag
        )
        return review.carry_out(shortest, setup.limits, self._settings["output_bounds"], self._port.u[lane])

    def _slopes(self, memory: step.Memory, lane: int) -> Array:
        p, lag = self.n_outputs, self.lag
        y_scale = self._setup.output_units.scale
        scales = np.concatenate([y_scale, self._setup.input_units.scale, np.ones(self.n_disturbances)])
        slopes = np.zeros((p, lag + 1, len(scales)))
        slopes[:, 1:, :p] = memory.lpv[lane, :, : lag * p].reshape(p, lag, p)
        slopes[:, :, p:] = memory.lpv[lane, :, lag * p : -1].reshape(p, lag + 1, -1)
        return slopes * (y_scale[:, None, None] / scales)

    def _estimate(self, lane: int) -> Array:
        return self._setup.output_units.physical(self._memory.outputs[lane, 0])

    def _compiled_step(self) -> Compiled:
        return step.advance_within_bounds if self._memory.status.size else step.advance

    def _new_work(self) -> step.Work:
        p, m, dictionary, setup = self.n_outputs, self.n_inputs, self._dictionary, self._setup
        is_general = self._memory.status.size > 0
        return step.Work(
            s=np.zeros(self._window),
            g=np.zeros(dictionary.n_features),
            row=np.zeros(dictionary.n_parameters + p),
            cost=Quadratic.of_size(p, m, self.horizon),
            box=None if is_general else BoxWork.of_size(m * self.horizon),
            bounded=BoundsWork.of(setup.bounds, setup.low, setup.high, setup.rate, self.horizon)
            if is_general
            else None,
            y=np.zeros(p),
            applied=np.zeros(m + self.n_disturbances),
            reference=np.zeros((self.horizon, p)),
            predicted=np.zeros(p),
            expected=np.zeros(p),
        )

    def _prepare(self) -> None:
        if not self._dictionary.n_custom:
            return
        port, memory, m = self._port, self._memory, self.n_inputs
        y = self._setup.output_units.normalised(np.where(np.isnan(port.y), port.reference[:, 0], port.y))
        first = np.where(memory.counts[:, AGE, None] < 0, port.applied[:, m:], memory.first_disturbances)
        applied = np.hstack([self._setup.input_units.normalised(port.applied[:, :m]), port.applied[:, m:] - first])
        for lane in np.flatnonzero(port.command != SKIP):
            outputs, inputs = memory.outputs[lane, :-1], memory.inputs[lane, :-1]
            if port.command[lane] == RESTART or memory.counts[lane, STEP_INDEX] < 0:
                outputs, inputs = np.tile(y[lane], self.lag), np.tile(applied[lane], self.lag)
            window = np.concatenate([outputs.ravel(), applied[lane], inputs.ravel()])
            port.custom[lane] = self._dictionary.custom(window)

    def _all_input_units(self) -> Units:
        """Return the units of the inputs, and then of any disturbances."""
        origin, scale = self._setup.input_units
        first = self._memory.first_disturbances[0]
        return Units(np.concatenate([origin, first]), np.concatenate([scale, np.ones(len(first))]))

    @property
    def excitation(self) -> Array:
        """The warm-up inputs, with shape (W, m). The default warm-up begins smaller, and may stay so."""
        return self._setup.excitation.copy()

    @property
    def prediction_error(self) -> Array:
        """y_k minus its prediction from before y_k was learnt; NaN until there has been one, and if y_k was lost."""
        return super().prediction_error * self._setup.output_units.scale

    @property
    def plan(self) -> Array:
        """The latest planned inputs u_{k+1}, …, u_{k+N}, with shape (N, m)."""
        normalised, units, limits = super().plan, self._setup.input_units, self._setup.limits
        on_limit = [normalised == units.normalised(limit) for limit in limits]  # which rounding must not carry it over
        return np.select(on_limit, list(limits), units.physical(normalised))

    @property
    def planned_outputs(self) -> Array | None:
        """The y_{k+1}, …, y_{k+N} that the frozen model expects under `plan`; None during the warm-up."""
        memory, plan = self._memory, super().plan
        if not memory.counts[0, UPDATES] or not np.allclose(self.plan[0], self._port.u[0], rtol=1e-12, atol=0.0):
            return None
        outputs, inputs = list(memory.outputs[0, : self.lag]), list(memory.inputs[0, : self.lag])
        with np.errstate(all="ignore"):  # a poor model may overflow
            for u in plan:
                inputs.insert(0, np.concatenate([u, memory.inputs[0, 0, self.n_inputs :]]))
                outputs.insert(
                    0, memory.lpv[0] @ np.concatenate([*outputs[: self.lag], *inputs[: self.lag + 1], [1.0]])
                )
            return self._setup.output_units.physical(np.array(outputs[len(plan) - 1 :: -1]))

    @property
    def parameters(self) -> Array:
        """Θ, with one row for each output and one column for each entry of z = (1, g ⊗ s), in normalised units."""
        return self._memory.theta[0].copy()

    @property
    def covariance(self) -> Array:
        """The matrix P of least squares, with a row and a column for each entry of z, in normalised units."""
        with self._lock:
            scales = self._memory.scales[0].copy()
            triangle = np.triu(self._memory.triangle[0, :, : len(scales)], 1) + np.eye(len(scales))
        with np.errstate(all="ignore"):  # P⁻¹ = RᵀDR
            inverse = np.linalg.inv(triangle)
            return (inverse / scales) @ inverse.T

    @property
    def coefficients(self) -> Coefficients:
        """The LPV-ARX coefficients at this step, in physical units, with shapes (ℓ, p, p), (ℓ + 1, p, m) and (p,).

        Any measured disturbances count as further inputs.
        """
        p, m, lag = self.n_outputs, self.n_inputs + self.n_disturbances, self.lag
        a, b, c = np.split(self._memory.lpv[0].copy(), [lag * p, self._window], axis=1)
        (y_rest, y_scale), (u_rest, u_scale) = self._setup.output_units, self._all_input_units()
        with np.errstate(all="ignore"):  # a model that has overflowed is reported as it is
            a = a.reshape(p, lag, p).swapaxes(0, 1) * (y_scale[:, None] / y_scale)
            b = b.reshape(p, lag + 1, m).swapaxes(0, 1) * (y_scale[:, None] / u_scale)
            return Coefficients(a, b, y_scale * c[:, 0] + (y_rest - a.sum(0) @ y_rest - b.sum(0) @ u_rest))

    def as_plant(self) -> "Plant":
        """Return what has been learnt, by running or by `warm_start`, as a plant for `register_plant`.

        Least squares fits each next step, so with noisy samples the plant may simulate poorly; `AutoController` does
        better there.

        Returns
        -------
        Plant
            Its initial state is y_0, and its one coefficient, ``theta``, is `parameters`.
        """
        from abpc_gym.plants.learnt import LearntPlant

        if not self._memory.counts[0, UPDATES]:
            raise ValueError("Nothing has been learnt, so there is no plant to make. Call step or warm_start first.")
        units = self._setup.output_units, self._all_input_units()
        function, last = KernelFunction(self._dictionary, *units), units[0].physical(self._memory.outputs[0, 0])
        return LearntPlant(function, {"theta": self.parameters}, self.lag, last, len(units[1].scale))

    @property
    def condition_number(self) -> float:
        """The condition number of this step's Hessian H, in the normalised inputs and in the 2-norm."""
        cost, setup = Quadratic.of_size(self.n_outputs, self.n_inputs, self.horizon), self._setup
        weights = setup.output_weight, setup.move_weight, setup.least_jitter
        reference = np.zeros((self.horizon, self.n_outputs))  # H does not depend on it
        with self._lock:
            memory = self._memory
            signals = memory.outputs[0], memory.inputs[0], reference
            step.form_cost.run(memory.lpv[0], *signals, weights, self._settings["supervised"], cost)
        return float(np.linalg.cond(cost.hessian)) if np.isfinite(cost.hessian).all() else np.inf


def _normalised_bounds(goal: Goal, units: Units, cost_scale: float) -> Bounds:
    """Return the bounds that can add to the cost. ``cost_scale`` is that of a tracking error of one scale."""
    if goal.violation_weight is None:
        weights = np.full(len(units.scale), _VIOLATION_WEIGHT * cost_scale)
    else:
        weights = goal.violation_weight * units.scale
    low, high = map(units.normalised, goal.output_bounds)
    outputs = np.flatnonzero((np.isfinite(low) | np.isfinite(high)) & (weights > 0)).astype(np.int64)
    return Bounds(outputs, low[outputs], high[outputs], weights[outputs])
