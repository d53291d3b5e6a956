"""What several of the paper's examples share."""

from typing import Any

from abpc_gym.envs.problem import Plateaus

STABLE_A, STABLE_B = (1.5, -0.7), (0.5, 0.3, 0.0)
UNSTABLE_A, UNSTABLE_B = (2.0, -1.01), (0.0, 0.5, -0.65)
SHIFTED_STABLE_A = (1.6, -0.75)
OUTPUT_LIMITS = (-100.0, 100.0)


def three_steps(length: int) -> Plateaus:
    """Return the paper's usual reference: 1, −0.5 and 0.75, each for ``length`` steps, from step 51 on."""
    return tuple((51 + i * length, 50 + (i + 1) * length, level) for i, level in enumerate((1.0, -0.5, 0.75)))


def weaker(a: tuple[float, float], **scale: float) -> dict[str, Any]:
    """Return a change to other poles and 60 % of the input's effect, with any further coefficients scaled."""
    return {"coefficients": {"a": list(a)}, "scale": {"b": 0.6, **scale}}
