"""The training settings of each algorithm on each environment."""

from dataclasses import dataclass, replace

from abpc_gym import _checks

ALGORITHMS = ("ppo", "sac", "td3")


@dataclass(frozen=True)
class Recipe:
    """How one policy is trained.

    Attributes
    ----------
    learning_rate
        At the start; it falls along a line to 2 % of that.
    cost_scale
        The training reward is 1 / (1 + cost / cost_scale): the environment's own at 1, and sharper below it.
    feature_gain
        How much errors and differences are magnified; see `feature_map`.
    input_share
        The share of the input limit that counts as a typical input.
    log_std
        The logarithm of the exploration noise: PPO's at the start, SAC's target, and TD3's throughout.
    """

    steps: int
    lanes: int
    batch_size: int
    learning_rate: float
    gamma: float = 0.95
    cost_scale: float = 1.0
    feature_gain: float = 2.0
    input_share: float = 0.5
    log_std: float = -2.0
    width: int = 64

    def __post_init__(self) -> None:
        for name, low, high in (("steps", 1, None), ("lanes", 1, 512), ("batch_size", 2, 65_536), ("width", 1, 4_096)):
            _checks.integer(name, getattr(self, name), low, high)
        for name in ("learning_rate", "cost_scale", "feature_gain", "input_share"):
            _checks.number(name, getattr(self, name), 0.0, above=True)
        _checks.number("gamma", self.gamma, 0.0, 1.0)
        _checks.number("log_std", self.log_std, -20.0, 2.0)


_USUAL = {
    "ppo": Recipe(steps=1_000_000, lanes=64, batch_size=512, learning_rate=1e-3),
    "sac": Recipe(steps=320_000, lanes=16, batch_size=256, learning_rate=2e-3, log_std=-3.5),
    "td3": Recipe(steps=320_000, lanes=16, batch_size=256, learning_rate=1e-3, log_std=-2.5),
}
_TUNED: dict[str, dict[str, dict[str, float]]] = {}


def recipe(name: str, algorithm: str) -> Recipe:
    """Return the recipe for a problem; one that we have not tuned gets the algorithm's usual recipe."""
    tuned = _TUNED.get(name, {})
    return replace(_USUAL[algorithm], **tuned.get("all", {}) | tuned.get(algorithm, {}))  # type: ignore[arg-type]
