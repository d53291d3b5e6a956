"""`AutoController`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.control import settings
from abpc_gym.control.auto import step
from abpc_gym.control.auto.state import MISS, PLANNING, SAMPLES, Memory, Setup, Work
from abpc_gym.control.auto.terms import EXTRA_INPUT_LAGS, EXTRA_OUTPUT_LAGS, MOST_SELECTED, candidate_terms
from abpc_gym.control.auto.tuning import Tuning
from abpc_gym.control.excitation import draw_excitation
from abpc_gym.control.numerics.riccati import Objective, Stages
from abpc_gym.control.runtime.learner import Learner
from abpc_gym.control.runtime.port import Port, new_counts
from abpc_gym.control.runtime.ranges import LARGEST_FINITE, LEAST_POSITIVE, Range

SHORTEST_PLAN = 70
"""With a shorter plan, a slow non-minimum-phase plant can put off for ever the correction that it needs."""


class AutoController(Learner):
    """Our extension of the paper's method, which needs no kernel, no warm-up and no tuning.

    It selects the terms of a polynomial model by their evidence, plans on that model within the limits, probes only
    while an input's effect is in doubt, and forgets only when it is surprised.

    Parameters
    ----------
    n_outputs, n_inputs
        p and m.
    input_limits
        ``(low, high)``, each a scalar or one value for each input. They must be finite: they set the inputs' scale.
    lag
        The plant's order, as far as it is known. The model may also use two older outputs and three older inputs.
    horizon
        How many steps it plans, if that is more than 70.
    move_weight, output_weight
        The cost's weights on u_k − u_{k−1} and on y_k − r_k: a scalar, one value for each channel, or a matrix.
    initial_input
        The input before the first step, around which it probes. By default zero, or the middle if zero is out of range.
    rate_limit
        The largest change of each input in one step.
    seed
        For the probing, which is the same in every episode.
    """

    _advance = step.advance
    _drawn = ("dither",)
    _older_outputs = EXTRA_OUTPUT_LAGS
    _tuning = Tuning()

    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        input_limits: tuple[ArrayLike, ArrayLike],
        *,
        lag: int = 2,
        horizon: int = SHORTEST_PLAN,
        move_weight: ArrayLike = 1.0,
        output_weight: ArrayLike = 1.0,
        initial_input: ArrayLike | None = None,
        rate_limit: ArrayLike | None = None,
        seed: int | None = None,
    ) -> None:
        p, m, lag, horizon = settings.sizes(n_outputs, n_inputs, lag, horizon)
        horizon = max(horizon, SHORTEST_PLAN)
        self.n_outputs, self.n_inputs, self.lag, self.horizon = p, m, lag, horizon
        self._depth = depth = lag + EXTRA_INPUT_LAGS + 1
        _checks.integer("(lag + 4) × (n_outputs + n_inputs)", depth * (p + m), 1, 1_000)
        _checks.fits_memory("The plan", horizon * (p + m) * depth * (p + m), "Use a shorter horizon.")
        low, high = settings.limits(input_limits, m)
        if not (np.abs([low, high]) <= _checks.LARGEST).all():
            raise ValueError(
                "AutoController needs finite input_limits, such as (-1, 1): they set the scale of its probing."
            )
        usual = np.where((low <= 0) & (high >= 0), 0.0, 0.5 * (low + high))
        start = usual if initial_input is None else _checks.channels("initial_input", initial_input, m)
        if ((start < low) | (start > high)).any():
            raise ValueError(f"initial_input must lie within input_limits, got {start.tolist()}.")
        rate = (
            np.full(m, np.inf) if rate_limit is None else _checks.channels("rate_limit", rate_limit, m, 0.0, above=True)
        )
        weights = (
            settings.weight_matrix("output_weight", output_weight, p),
            settings.weight_matrix("move_weight", move_weight, m),
        )
        seed = seed if seed is None else _checks.integer("seed", seed)
        # Short levels find a fast plant's model quickly. A slow or noisy one is still being probed when the long ones
        # come.
        spells = (20, (1, 2)), (20, (1, 4)), (211, (1, self._tuning.long_dwell))
        dither = np.vstack([draw_excitation("multilevel", steps, m, dwell, seed) for steps, dwell in spells])
        self._setup = Setup(candidate_terms(p, m, lag), Objective(*weights, low, high, rate), dither, self._tuning)
        self._settings = {
            "n_outputs": p, "n_inputs": m, "input_limits": (low, high), "lag": lag, "horizon": horizon,
            "output_weight": weights[0], "move_weight": weights[1], "initial_input": start,
            "rate_limit": None if rate_limit is None else rate,
        }  # fmt: skip
        port = Port.of_size(p, m, horizon)
        port.u[:] = start
        self._begin(self._new_memory(), port)

    def _new_memory(self) -> Memory:
        p, m, (terms, goal, _, tuning) = self.n_outputs, self.n_inputs, self._setup
        columns, core = len(terms.factors) + p, terms.core.shape[1]
        room = core + MOST_SELECTED
        _checks.integer(
            "The number of candidate terms, which grows with the lag and the channels,",
            columns,
            1,
            _checks.MAX_PARAMETERS,
        )
        shapes = {
            "outputs": (self._depth, p), "inputs": (self._depth, m),
            "plan": (self.horizon, m), "states": (self.horizon, p),
            "filtered": (2, columns), "provisional": (2, columns), "gram": (columns, columns), "tallies": (5,),
            "factor": (p, room, room), "group": (p, 2), "expected": (p, 2), "probe": (m,),
        }  # fmt: skip
        shapes |= dict.fromkeys(("origin", "least", "most"), (p + m,))
        shapes |= dict.fromkeys(("error", "variance", "freedom", "offset"), (p,))
        shapes |= dict.fromkeys(("mean", "relevance", "theta", "spread"), (p, room))
        floats = 2 * sum(map(math.prod, shapes.values()))  # the state, and the one that an episode starts from
        _checks.fits_memory("The model", floats, "Use a shorter lag or fewer channels.")
        arrays: dict[str, Any] = {name: np.zeros((1, *shape)) for name, shape in shapes.items()}
        selected = np.pad(terms.core, ((0, 0), (0, MOST_SELECTED)))[None]
        memory = Memory(counts=new_counts(), selected=selected, size=np.full((1, p), core, np.int64), **arrays)
        memory.theta[..., 0] = memory.mean[..., 0] = 1.0  # with no data, an output stays where it is
        memory.relevance[:], memory.group[:] = tuning.linear_prior, (tuning.older_prior, tuning.nonlinear_prior)
        memory.relevance[..., terms.linear : terms.older] = tuning.older_prior
        memory.relevance[..., terms.older : core] = tuning.nonlinear_prior
        memory.probe[:], memory.variance[:] = tuning.least_probe * (goal.high - goal.low), np.inf
        memory.tallies[:, MISS] = 1.0
        return memory

    def _new_work(self) -> Work:
        p, m, n = self.n_outputs, self.n_inputs, len(self._setup.terms.factors)
        variables, line, room = (
            self._depth * (p + m),
            (self.horizon + self._depth) * (p + m),
            self._memory.theta.shape[2],
        )
        floats = line, line, n + p, variables, n, (room, n), (2, n), (3, room), (p, room), (2, variables)
        arrays: list[Any] = [np.zeros(shape) for shape in floats]
        arrays += [np.zeros(shape, np.int64) for shape in ((p, room, 3), p, variables, variables)]
        arrays += [
            Stages.of_size(self.horizon, p, variables, m),
            Objective(*(array.copy() for array in self._setup.goal)),
        ]
        return Work(*arrays)

    def _ranges(self) -> dict[str, Range | None]:
        terms, goal = self._setup.terms, self._setup.goal
        added, core = ((0, 0), (0, MOST_SELECTED)), terms.core.shape[1]
        least_tallies, most_tallies = np.zeros(5), np.full(5, LARGEST_FINITE)
        least_tallies[[SAMPLES, MISS]], most_tallies[MISS] = (-LARGEST_FINITE, LEAST_POSITIVE), 1.0
        fitted = "plan states filtered gram provisional mean theta factor freedom offset expected"
        return {
            "selected": Range(
                np.pad(terms.core, added), np.pad(terms.core, added, constant_values=len(terms.factors) - 1)
            ),
            "size": Range(core, core + MOST_SELECTED),
            "least": Range(-2 * _checks.LARGEST, 0.0),
            "most": Range(0.0, 2 * _checks.LARGEST),
            "tallies": Range(least_tallies, most_tallies, overflows=True),
            "variance": Range(LEAST_POSITIVE, np.inf, overflows=True),
            "spread": Range(0.0, overflows=True),
            "probe": Range(0.0, goal.high - goal.low),
            "u": Range(goal.low, goal.high),
            "dither": Range(-1.0, 1.0),
            "error": None,
            **dict.fromkeys(("outputs", "inputs", "origin"), Range(-_checks.LARGEST, _checks.LARGEST)),
            **dict.fromkeys(("relevance", "group"), Range(LEAST_POSITIVE, overflows=True)),
            **dict.fromkeys(fitted.split(), Range(overflows=True)),
        }

    @property
    def planned_outputs(self) -> Array | None:
        """The y_{k+1}, …, y_{k+N} that the model expects under `plan`; None until it has begun to plan."""
        return self._memory.states[0].copy() if self._memory.tallies[0, PLANNING] else None

    @property
    def model(self) -> list[dict[str, float]]:
        """Each output's selected terms and their weights, with every signal measured from its first value."""
        p, width, memory = self.n_outputs, self.n_outputs + self.n_inputs, self._memory

        def name(variable: int) -> str:
            delay, channel = divmod(variable, width)
            signal = f"y{channel + 1}" if channel < p else f"u{channel - p + 1}"
            return f"{signal}[k-{delay}]" if delay else f"{signal}[k]"

        names = [" ".join(name(v) for v in factors if v >= 0) or "1" for factors in self._setup.terms.factors]
        rows = zip(memory.selected[0], memory.theta[0].tolist(), memory.size[0], strict=True)
        return [
            {names[term]: weight for term, weight in zip(terms[:size], theta, strict=False)}
            for terms, theta, size in rows
        ]
