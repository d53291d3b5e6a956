"""Regularised data-enabled predictive control, on Hankel matrices of data collected beforehand."""

import copy
import time
from dataclasses import replace
from typing import Any

import daqp
import gymnasium as gym
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import null_space

from abpc_gym import _checks
from abpc_gym._checks import Array
from abpc_gym.agents.base import InputAgent

DATA_SETS = 3
_SHIFTS = 8
"""Columns from each experiment. The experiments are short, so that an unstable plant needs no controller for them."""


class DeePC(InputAgent):
    """Minimise the tracking cost over the trajectories that combine the columns g of the data, within the input limits.

    The cost gains ``slack`` ‖Y_p g − y_past‖² + ``projection`` ‖(I − Π) g‖² + ``ridge`` ‖g‖², where Π projects on the
    rows of the past and of the future inputs. Only the inputs have limits, so g is eliminated once, exactly, and each
    step is a QP in the inputs.

    Parameters
    ----------
    seed
        Picks one of three sets of data, collected on fresh copies of the nominal plant.
    past
        The samples that fix the initial state; at most the observation's history.
    richness
        Columns of data for each row of the Hankel matrix.
    amplitude, centre
        The experiments' inputs are uniform within this distance of this level, both as shares of the input limit.
    offset_free
        Add constant inputs and constant outputs to the data, which gives integral action.

    Attributes
    ----------
    failures
        The steps at which the QP solver failed, so that the plan without limits was clipped instead.
    """

    def __init__(
        self,
        env: Any,
        seed: int = 0,
        *,
        past: int | None = None,
        horizon: int = 20,
        move_weight: float | None = None,
        slack: float = 1e6,
        projection: float = 1e4,
        ridge: float = 1e-8,
        richness: float = 4.0,
        amplitude: float = 0.1,
        centre: float = 0.0,
        offset_free: bool = False,
    ) -> None:
        super().__init__(env)
        began, layout = time.process_time(), self._face.layout
        p, m = layout.n_outputs, layout.n_inputs
        past = _checks.integer(
            "past (at most the history)", layout.history if past is None else past, 1, layout.history
        )
        depth = past + _checks.integer("horizon", horizon, 1, _checks.MAX_HORIZON)
        u, y = self._collect(env.spec, seed, depth, int(richness * depth * (p + m)), amplitude, centre)
        if offset_free:
            constants = 100 * np.linalg.norm(np.vstack([u, y])) * np.tile(np.eye(m + p), (depth, 1, 1))
            u, y = (
                np.hstack([u, constants[:, :m].reshape(len(u), -1)]),
                np.hstack([y, constants[:, m:].reshape(len(y), -1)]),
            )
        self._residual = _eliminate(u, y, past * p, np.sqrt([slack, projection, ridge]))
        self._past, self._horizon, self._move_weight = past, horizon, move_weight
        self._condense()
        self.seconds = time.process_time() - began

    def for_env(self, env: Any) -> "DeePC":
        """Return an agent with the same data and settings, for the limits, the cost and the layout of ``env``."""
        agent = copy.copy(self)
        InputAgent.__init__(agent, env)
        if agent._face.layout.history < self._past:
            raise ValueError(f"DeePC needs a history of {self._past}. Lengthen the history, or leave this agent out.")
        agent._condense()
        return agent

    def _condense(self) -> None:
        """Form the QP in the planned inputs, whose linear term is a matrix times the observation."""
        face, layout, past, horizon = self._face, self._face.layout, self._past, self._horizon
        p, m, residual = layout.n_outputs, layout.n_inputs, self._residual
        # Its columns are the past inputs, the planned inputs, the past outputs and the references: find the known ones.
        index = np.arange(layout.size)
        known = [
            index[layout.inputs].reshape(-1, m)[past - 1 :: -1],
            index[layout.outputs].reshape(-1, p)[past - 1 :: -1],
        ]
        known.append(index[layout.references].reshape(-1, p)[np.minimum(np.arange(horizon), layout.preview - 1)])
        planned = np.arange(past * m, (past + horizon) * m)
        places = np.concatenate([part.ravel() for part in known])
        given = np.delete(residual, planned, axis=1) @ (places[:, None] == index)
        weight = face.move_weight if self._move_weight is None else self._move_weight
        moves = np.eye(horizon * m) - np.eye(horizon * m, k=-m)
        hessian = residual[:, planned].T @ residual[:, planned] + weight * moves.T @ moves
        linear = residual[:, planned].T @ given
        linear[:m, layout.inputs.start : layout.inputs.start + m] -= weight * np.eye(m)
        self._limit = np.tile(face.input_limits.high, horizon)
        unit = np.abs(hessian).max()  # the solver's tolerances are absolute
        self._hessian, self._linear = hessian / unit, linear / unit
        self._unconstrained = -np.linalg.lstsq(hessian, linear, rcond=1e-15)[0]
        self.failures = 0

    def _collect(
        self, spec: Any, seed: int, depth: int, columns: int, amplitude: float, centre: float
    ) -> tuple[Array, Array]:
        """Return the Hankel matrices of the inputs and the outputs, and count the samples."""
        lanes, steps, data_set = -(-columns // _SHIFTS), depth + _SHIFTS - 1, seed % DATA_SETS
        _checks.fits_memory("DeePC's data", 8.0 * columns**2, "Use a shorter horizon or less richness.")
        arguments = {name: value for name, value in spec.kwargs.items() if name not in ("render_mode", "reference")}
        envs = gym.make_vec(replace(spec, additional_wrappers=(), kwargs=arguments), lanes, task="random", steps=steps)
        envs.reset(seed=300 * data_set)
        rng = np.random.default_rng(data_set)
        actions = centre + amplitude * rng.uniform(-1, 1, (steps, lanes, self._face.layout.n_inputs))
        _, _, diverged, _, infos = zip(*map(envs.step, actions), strict=True)
        alive = np.cumsum(diverged, axis=0) == 0
        self.samples = int(alive.sum() + np.sum(~alive[-1]))
        whole = alive[depth - 1 :]
        if not whole.any():
            raise ValueError("Every one of DeePC's experiments diverged. Use a smaller amplitude or a shorter horizon.")
        windows = (
            sliding_window_view([info[name] for info in infos], depth, axis=0)[whole] for name in ("input", "output")
        )
        u, y = (window.transpose(2, 1, 0).reshape(-1, len(window)) for window in windows)
        return u, y

    def _inputs(self, observations: Array) -> Array:
        plans = observations @ self._unconstrained.T
        for lane in np.flatnonzero((np.abs(plans) > self._limit).any(axis=1)):
            no_rows, kinds = np.zeros((0, len(self._limit))), np.zeros(len(self._limit), np.intc)
            plan, _, status, _ = daqp.solve(
                self._hessian, self._linear @ observations[lane], no_rows, self._limit, -self._limit, kinds
            )
            if status > 0:
                plans[lane] = plan
            else:
                self.failures += 1
        return plans[:, : self._face.layout.n_inputs]


def _eliminate(u: Array, y: Array, past: int, roots: Array) -> Array:
    """Return M such that ‖M (u, y_past, r)‖² is the least cost over all g with Ug = u. ``past`` counts rows."""
    left, values, _ = np.linalg.svd(np.vstack([u, y]), full_matrices=False)
    kept = values > 1e-13 * values[0]
    u, y = np.split(
        left[:, kept] * values[kept], [len(u)]
    )  # the part of g outside the rows' span only adds to the cost
    fixed, identity = np.vstack([u, y[:past]]), np.eye(kept.sum())
    weights = np.where(np.arange(len(y)) < past, roots[0], 1.0)
    beside = identity - np.linalg.pinv(fixed, 1e-11) @ fixed
    a = np.vstack([weights[:, None] * y, roots[1] * beside, roots[2] * identity])
    wanted = np.hstack([a @ np.linalg.pinv(u), -np.eye(len(a), len(y)) * weights])
    free = a @ null_space(u)
    return wanted - free @ np.linalg.lstsq(free, wanted, rcond=1e-13)[0]
