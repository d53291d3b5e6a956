"""Store what a release does, for the tests to hold later commits to.

With the release first on the path: python tests/released/record.py COMMIT
"""

import inspect
import json
import os
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import uses

import abpc_gym
from abpc_gym.kernels import RBF

LINEAR = "ABPC-LinearSISO-v0"
SUITE = f"""format = 1
envs = ["{LINEAR}"]
scenarios = ["nominal"]
agents = ["zero", "pid", "policy"]
seeds = [1000, 1001]

[[scenario]]
name = "gusts"
base = "noise"
reference = "reference.csv"
steps = 60
wrappers = [{{ wrapper = "Disturbance", kind = "colored", amplitude = 0.01 }}]
"""


def write_json(name, value):
    Path(name).write_text(json.dumps(value, indent=1) + "\n")


def record_environments():
    arrays = {}
    for env_id in abpc_gym.ENV_IDS:
        for kind, env in uses.environments(env_id).items():
            arrays |= {f"{env_id}/{kind}/{name}": value for name, value in uses.trajectory(env).items()}
    for env_id in uses.own_plants():
        arrays |= {f"{env_id}/{name}": value for name, value in uses.trajectory(gym.make(env_id)).items()}
    np.savez_compressed("trajectories.npz", **arrays)
    specs = {env_id: uses.environments(env_id)["random+wrappers"].spec.to_json() for env_id in abpc_gym.ENV_IDS}
    write_json("specs.json", specs)


def record_controllers():
    controllers = {
        "Controller": abpc_gym.Controller(
            1, 1, kernel="linear" + RBF(2, 5.0), ridge=1e-4, input_limits=(-2, 2), seed=0
        ),
        "AutoController": abpc_gym.AutoController(1, 1, (-2, 2), rate_limit=0.5, initial_input=0.1, seed=0),
    }
    found = {}
    for name, controller in controllers.items():
        _, y = uses.close_loop(controller, 0.0, 60, 1.0)
        controller.save(f"{name}.npz")
        model = {"model": controller.model[0]} if name == "AutoController" else {}
        found[name] = {"y": y, "inputs": uses.close_loop(controller, y, 30, 0.5)[0]} | model
    return found


def forget_where_the_checkout_is():
    """SB3 pickles the learning rate's schedule with the name of its file, so load that file under a relative name."""
    from abpc_gym.agents.rl import learning

    source, learning.__file__ = inspect.getsource(learning), "learning.py"
    exec(compile(source, learning.__file__, "exec"), vars(learning))


def record_policy_and_results():
    forget_where_the_checkout_is()
    abpc_gym.train(LINEAR, steps=4000, out="policy", settings={"lanes": 8, "batch_size": 64, "width": 8})
    Path("reference.csv").write_text("k,r\n1,0.25\n2,0.5\n3,1\n")
    Path("suite.toml").write_text(SUITE)
    abpc_gym.compare(**abpc_gym.load_suite("suite.toml"), out="stored-run")
    for made in ("report.html", "trajectories.png", "leaderboard.md", "leaderboard.tex"):
        Path("stored-run", made).unlink()
    rows = abpc_gym.compare(LINEAR, ["policy", "policy/model.zip"], episodes=1).episodes
    return {row["agent"]: row["cost"] for row in rows}


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir()
    os.chdir(folder)
    record_environments()
    write_json("interface.json", {"signatures": uses.signatures(), "commands": uses.commands()})
    write_json("answers.json", {"controllers": record_controllers(), "costs": record_policy_and_results()})
