import numpy as np
import pytest
from support import LINEAR, UNSTABLE

import abpc_gym

HOSTILE = "<img src=x onerror=alert(1)>$_&"


class Runaway:
    def __init__(self, env):
        self.action = np.ones(env.action_space.shape)

    def predict(self, observation):
        return self.action, None


@pytest.fixture(scope="session")
def comparison(tmp_path_factory):
    """Four cells, with an agent that runs away and whose name is markup."""
    agents = {"oracle": "oracle", "abpc": "abpc", "ppo": "ppo", "pid": "pid", HOSTILE: Runaway}
    folder = tmp_path_factory.mktemp("comparison")
    return abpc_gym.compare([LINEAR, UNSTABLE], agents, scenarios=["nominal", "fault"], episodes=3, out=folder)


@pytest.fixture(autouse=True)
def vector_figures():
    """These tests write every figure."""
