"""ABPC learns the Hammerstein plant while it controls it."""

import gymnasium as gym

from abpc_gym import ABPC

env = gym.make("ABPC-Hammerstein-v0")
agent = ABPC(env, seed=0)
obs, info = env.reset(seed=0)
cost, done = 0.0, False
while not done:
    action, _ = agent.predict(obs)
    obs, reward, terminated, truncated, info = env.step(action)
    cost, done = cost + info["cost"], terminated or truncated
print(f"Cost {cost:.1f}. The learnt coefficients of y are {agent.controller.coefficients.a.ravel().round(3)}.")
