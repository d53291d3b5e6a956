"""Users' agents, for `--agents rivals:name`."""

import os
import time

import numpy as np


class Idle:
    def __init__(self, env, seed):
        self.shape, self.seed = env.action_space.shape, seed

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(self.shape), state


class Flaky(Idle):
    def predict(self, observation):
        if observation[0] == 5 and self.seed == 1001:
            raise RuntimeError("=lost <i>contact</i>")
        return np.full(self.shape, np.nan if self.seed == 1002 else 0.0), None


def stalls(env, seed):
    """Hang on one seed, when told to, so that a test can kill the run at a known place."""
    if os.environ.get("STALL_AT") == str(seed):
        time.sleep(120)
    return Idle(env, seed)


class Push:
    """Hold one action. The class remembers the seeds that it was built for, and may stop the run at one."""

    action, stop_at, built = 0.01, None, []

    def __init__(self, env, seed):
        if seed == self.stop_at:
            raise KeyboardInterrupt
        self.built.append(seed)

    def predict(self, observation):
        return np.array([self.action]), None
