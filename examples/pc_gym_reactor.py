"""Both agents steer the concentration in PC-Gym's stirred tank reactor. Needs: pip install pcgym"""

import numpy as np
from pcgym import make_env

from abpc_gym import ABPC, AutoABPC

STEPS = 200
target = np.repeat([0.86, 0.9], STEPS // 2)
env = make_env(
    {
        "model": "cstr",
        "N": STEPS,
        "tsim": 50,
        "SP": {"Ca": target.tolist()},
        "x0": np.array([0.877, 324.5, 0.86]),
        "o_space": {"low": np.array([0.7, 300, 0.8]), "high": np.array([1, 350, 0.9])},
        "a_space": {"low": np.array([295.0]), "high": np.array([302.0])},
        "normalise_a": False,
        "normalise_o": False,
        "r_scale": {"Ca": 1e3},
    }
)
# The observation is (concentration, temperature, set point), and the action is the coolant's temperature.
for kind in (ABPC, AutoABPC):
    agent = kind(env, seed=0, outputs=[0], reference=target, move_weight=1e-4)
    obs, _ = env.reset()
    for _ in range(STEPS - 1):
        action, _ = agent.predict(obs)
        obs, *_ = env.step(action)
    print(f"{kind.__name__}: concentration {obs[0]:.4f} for a target of {target[-1]}.")
