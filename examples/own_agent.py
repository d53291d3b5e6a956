"""Your own agent against ABPC and PPO. From this folder, `--agents own_agent:Integrator` does the same."""

import gymnasium as gym
import numpy as np

import abpc_gym


class Integrator:
    """Add a share of the tracking error to the last input."""

    def __init__(self, env: gym.Env) -> None:
        self.layout, self.limit = env.unwrapped.layout, env.unwrapped.input_limit

    def predict(self, obs: np.ndarray) -> tuple[np.ndarray, None]:
        error = obs[self.layout.references][0] - obs[self.layout.outputs][0]
        return (obs[self.layout.inputs][0] + 0.02 * error) / self.limit, None


if __name__ == "__main__":
    results = abpc_gym.compare("ABPC-QuadraticNARX-v0", ["abpc", "ppo", Integrator], episodes=3)
    for row in results.episodes:
        print(f"{row['agent']:<12} seed {row['seed']}  cost {row['cost']:.2f}")
