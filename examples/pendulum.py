"""AutoABPC holds Gymnasium's pendulum at 0.3 rad from hanging."""

import gymnasium as gym
import numpy as np

from abpc_gym import AutoABPC


def angle_from_hanging(obs: np.ndarray) -> float:
    return np.arctan2(-obs[1], -obs[0])


env = gym.make("Pendulum-v1")
agent = AutoABPC(env, seed=0, outputs=angle_from_hanging, reference=0.3, move_weight=0.1)
env.reset(seed=0)
env.unwrapped.state = np.array([np.pi, 0.0])  # hanging: from its usual start the angle would wrap around
obs, *_ = env.step(np.zeros(1))
for _ in range(199):
    action, _ = agent.predict(obs)
    obs, *_ = env.step(action)
print(f"Angle {angle_from_hanging(obs):.3f} rad with torque {action[0]:.2f}.")
