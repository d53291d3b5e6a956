"""A solution to the assignment: a model fitted by least squares, a Kalman filter for the load, and predictive control.

The model is y_k = A y_{k−1} + B u_k + d, in deviations from the resting point. It leaves out the upper tanks, so the
constant d stands for their slow effect as well as for any load.
"""

import gymnasium as gym
import numpy as np

HORIZON, EXPERIMENT_STEPS = 20, 200
OUTPUT_WEIGHT, MOVE_WEIGHT = 0.25, 1.0
# The filter's gains on the prediction error: the share that corrects the levels, and the share that corrects d.
LEVEL_GAIN, LOAD_GAIN = 0.8, 0.25


class Agent:
    def __init__(self, env: gym.Env, seed: int) -> None:
        self.layout = env.unwrapped.layout
        self.low, self.high = env.unwrapped.input_limits
        self.u_rest, self.y_rest = env.unwrapped.initial_input, env.unwrapped.operating_point
        self.A, self.B = self.identify(env, seed)

        # Y = F y_k + S d + G U, for the stacked outputs Y and inputs U of the next HORIZON steps (lesson 4).
        powers = [np.linalg.matrix_power(self.A, j) for j in range(HORIZON + 1)]
        steps = range(HORIZON)
        self.F, self.S = np.vstack(powers[1:]), np.vstack(np.cumsum(powers[:-1], axis=0))
        self.G = np.block([[powers[i - j] @ self.B if j <= i else np.zeros((2, 2)) for j in steps] for i in steps])
        moves = np.eye(2 * HORIZON) - np.eye(2 * HORIZON, k=-2)
        self.hessian = OUTPUT_WEIGHT * self.G.T @ self.G + MOVE_WEIGHT * moves.T @ moves
        self.y, self.d = None, np.zeros(2)

    def action_for(self, u: np.ndarray) -> np.ndarray:
        return 2 * (self.u_rest + u - self.low) / (self.high - self.low) - 1

    def identify(self, env: gym.Env, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Excite the practice plant with two-level signals (lesson 3), and fit A and B (lesson 2)."""
        u = np.repeat(np.random.default_rng(seed).choice([-1.0, 1.0], (EXPERIMENT_STEPS // 4, 2)), 4, axis=0)
        y = np.array([env.reset(seed=0)[1]["output"], *(env.step(self.action_for(row))[4]["output"] for row in u)])
        y -= self.y_rest
        theta = np.linalg.lstsq(np.hstack([y[:-1], u]), y[1:], rcond=None)[0].T
        return theta[:, :2], theta[:, 2:]

    def predict(self, observation: np.ndarray) -> tuple[np.ndarray, None]:
        measured = observation[self.layout.outputs][:2] - self.y_rest
        last_u = observation[self.layout.inputs][:2] - self.u_rest
        references = (observation[self.layout.references].reshape(-1, 2) - self.y_rest).ravel()

        # Correct the state and the load with the error of the last prediction (lesson 6).
        expected = measured if self.y is None else self.A @ self.y + self.B @ last_u + self.d
        self.y = expected + LEVEL_GAIN * (measured - expected)
        self.d = self.d + LOAD_GAIN * (measured - expected)

        pull = OUTPUT_WEIGHT * self.G.T @ (references - self.F @ self.y - self.S @ self.d)
        pull[:2] += MOVE_WEIGHT * last_u
        return self.action_for(np.linalg.solve(self.hessian, pull)[:2]), None
