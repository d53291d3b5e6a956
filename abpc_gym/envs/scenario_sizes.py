"""How large the built-in scenarios are on a plant."""

from abpc_gym._checks import Array
from abpc_gym.envs.problem import ScenarioSizes
from abpc_gym.envs.task import Task

_NOISE_SHARE, _LOAD_SHARE = 0.005, 0.05
"""On a user's plant: the noise as a share of each output's reach, and a disturbance of half each input's range."""


def usual_input_load(task: Task) -> Array:
    """Return the size of a load on the inputs, for a problem that names none."""
    return _LOAD_SHARE * task.interface.input_limits.half_width


def scenario_sizes(task: Task) -> ScenarioSizes:
    """Return the problem's own sizes, or else sizes that follow from its outputs' reach and its inputs' range."""
    if task.problem.sizes is not None:
        return task.problem.sizes
    noise, load = _NOISE_SHARE * task.interface.output_reach, usual_input_load(task)
    change = {"scale": {"b": 0.6}} if "b" in task.plant.coefficients else {"spread": 0.2}
    return ScenarioSizes(noise.tolist(), load.tolist(), load.tolist(), 1, change, sine_at="input")
