"""How large the built-in scenarios are on a plant."""

from abpc_gym.envs.problem import ScenarioSizes
from abpc_gym.envs.task import Task

_NOISE_SHARE, _LOAD_SHARE = 0.005, 0.05
"""On a user's plant: the noise as a share of each output's reach, and a disturbance of half each input's range."""


def scenario_sizes(task: Task) -> ScenarioSizes:
    """Return the problem's own sizes, or else sizes that follow from its outputs' reach and its inputs' range."""
    if task.problem.sizes is not None:
        return task.problem.sizes
    face = task.interface
    noise, load = _NOISE_SHARE * face.output_reach, _LOAD_SHARE * face.input_limits.half_width
    change = {"scale": {"b": 0.6}} if "b" in task.plant.coefficients else {"spread": 0.2}
    return ScenarioSizes(noise.tolist(), load.tolist(), load.tolist(), 1, change, sine_at="input")
