"""A starting point for the assignment. Copy this file, name the copy after yourself, and improve its Agent."""

import gymnasium as gym
import numpy as np

GAIN = 0.5  # in volts for each cm of error


class Agent:
    """Proportional control: pump i follows the error in level i. A new Agent is built for each episode."""

    def __init__(self, env: gym.Env, seed: int) -> None:
        self.layout = env.unwrapped.layout
        self.low, self.high = env.unwrapped.input_limits
        self.resting_voltages = env.unwrapped.initial_input

    def predict(self, observation: np.ndarray) -> tuple[np.ndarray, None]:
        """Return the action for the next step. The second value is for a recurrent policy's state, and may be None."""
        # Each of these has a row for each step, and a column for each tank or pump.
        levels = observation[self.layout.outputs].reshape(-1, 2)  # y_k, y_{k−1}, y_{k−2}, in cm
        references = observation[self.layout.references].reshape(-1, 2)  # r_{k+1}, …, r_{k+20}, in cm
        # The voltages u_k, u_{k−1}, u_{k−2} are observation[self.layout.inputs].reshape(-1, 2).

        voltages = self.resting_voltages + GAIN * (references[0] - levels[0])

        action = 2 * (voltages - self.low) / (self.high - self.low) - 1  # −1 is 0 V, and 1 is 10 V
        return action, None
