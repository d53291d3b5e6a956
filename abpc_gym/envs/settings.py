"""From a problem and the arguments of ``gym.make`` to the `Interface`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abpc_gym import _checks
from abpc_gym._checks import LARGEST, Array
from abpc_gym.envs.interface import Channel, Interface, Layout, Range
from abpc_gym.envs.problem import Pair, Problem
from abpc_gym.envs.ranges import read_bounds, read_limits, read_range, resting_input
from abpc_gym.envs.scales import output_scales


def read_move_weight(weight: Any, size: int) -> float | Array:
    """Return one weight for all the inputs, or one for each."""
    values = _checks.channels("move_weight", weight, size, 0.0)
    _checks.number("move_weight", values.max(), 0.0, LARGEST)
    return values if np.ndim(weight) else float(values[0])


def no_limits(size: int) -> Range:
    """Return the widest range that a signal can have."""
    return Range(np.full(size, -LARGEST), np.full(size, LARGEST))


def build_interface(
    problem: Problem,
    paper: bool,
    *,
    input_limit: ArrayLike | None = None,
    input_limits: Pair | None = None,
    initial_input: ArrayLike | None = None,
    output_limit: ArrayLike | None = None,
    output_limits: Pair | None = None,
    **overrides: Any,
) -> Interface:
    """Return the interface, with the problem's own value for each argument that is left out or None."""

    def given(name: str) -> Any:
        return getattr(problem, name) if overrides.get(name) is None else overrides[name]

    p, m, scales = (
        problem.plant.n_outputs,
        problem.plant.n_inputs,
        output_scales(replace(problem, output_bounds=given("output_bounds"))),
    )
    if paper and (input_limit is not None or input_limits is not None):
        raise ValueError('task="paper" has no saturation. Leave input_limit out, or use task="standard".')
    inputs = read_limits("input_limit", input_limit, input_limits, m) or read_range(
        "input_limits", problem.input_limits, m
    )
    own_outputs = read_limits("output_limit", None, problem.output_limits, p) or scales.divergence_limits()
    outputs = read_limits("output_limit", output_limit, output_limits, p) or (no_limits(p) if paper else own_outputs)
    output_weight = _checks.channels("output_weight", given("output_weight"), p, 0.0)
    if not 0 < output_weight.max() <= LARGEST:
        raise ValueError(f"The largest output_weight must be above 0 and at most {LARGEST:g}, or nothing is tracked.")
    return Interface(
        name=problem.name,
        layout=Layout(
            p,
            m,
            _checks.integer("history", given("history"), 1, _checks.MAX_LAG),
            _checks.integer("preview", given("preview"), 1, _checks.MAX_HORIZON),
        ),
        steps=_checks.integer("steps", given("steps"), 1, _checks.MAX_STEPS),
        move_weight=read_move_weight(given("move_weight"), m),
        output_weight=output_weight,
        input_limits=no_limits(m) if paper else inputs,
        initial_input=resting_input(initial_input, np.full(m, problem.initial_input, float), inputs),
        usual_limits=inputs,
        physical=paper,
        output_limits=Range(*map(no_limits(p).clip, outputs)),
        output_bounds=read_bounds(given("output_bounds"), p),
        operating_point=scales.operating_point,
        output_reach=scales.reach,
        output_span=scales.span,
        inputs=problem.inputs or (Channel(),) * m,
        outputs=problem.outputs or (Channel(),) * p,
    )
