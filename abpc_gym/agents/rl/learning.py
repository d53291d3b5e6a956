"""One run of a Stable-Baselines3 algorithm, with a learning curve and the best checkpoint kept."""

import copy
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorWrapper
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from abpc_gym.agents.rl.features import Features, feature_map
from abpc_gym.agents.rl.policy import Policy
from abpc_gym.agents.rl.recipes import FallingRate, Recipe
from abpc_gym.agents.rl.vec_env import SB3VecEnv
from abpc_gym.agents.scoring import VALIDATION_SEED, episode_costs

CHECKPOINTS = 20
_VALIDATION_LANES = 32
_HOPELESS = 6.0
"""A training episode ends once an output is this many times its usual size, where the reward no longer teaches."""


class _Shaped(VectorWrapper):
    """Reward −log(1 + cost / cost_scale), which tells small errors apart and still has a slope at large ones.

    A lane that diverges pays its last reward for ever, so that ending early does not pay.
    """

    def __init__(self, envs: Any, recipe: Recipe) -> None:
        super().__init__(envs)
        self._recipe = recipe

    def step(self, actions: Any) -> Any:
        observation, bounded, terminated, truncated, info = self.env.step(actions)
        reward = -np.log1p((1.0 / bounded - 1.0) / self._recipe.cost_scale)
        return observation, reward / np.where(terminated, 1.0 - self._recipe.gamma, 1.0), terminated, truncated, info


def build(spec: EnvSpec, algorithm: str, recipe: Recipe, seed: int) -> Any:
    """Return an untrained model on the random task."""
    task = gym.make_vec(spec, task="random").unwrapped._task  # type: ignore[attr-defined]
    face = task.interface
    scale = np.full(face.layout.n_outputs, 0.8 * task.output_size)
    hopeless = np.minimum(face.output_limit, _HOPELESS * np.maximum(scale, np.max(task.problem.spread)))
    lanes = gym.make_vec(spec, recipe.lanes, task="random", output_limit=hopeless, autoreset_mode="SameStep")
    envs = SB3VecEnv(_Shaped(lanes, recipe))
    envs.observation_space = face.observation_space()
    matrix = feature_map(face.layout, scale, recipe.input_share * face.input_limit, recipe.feature_gain)
    m = face.layout.n_inputs
    network = {
        "features_extractor_class": Features,
        "features_extractor_kwargs": {"matrix": matrix.tolist()},
        "net_arch": [recipe.width] * 2,
        "optimizer_kwargs": {"fused": True},
    }
    common: dict[str, Any] = {
        "learning_rate": FallingRate(recipe.learning_rate),
        "batch_size": recipe.batch_size,
        "gamma": recipe.gamma,
        "seed": seed,
        "device": "cpu",
    }
    model: Any
    if algorithm == "ppo":
        normalised = VecNormalize(envs, norm_obs=False, gamma=recipe.gamma)
        network["log_std_init"] = recipe.log_std
        model = PPO(
            "MlpPolicy", normalised, n_steps=64, gae_lambda=0.9, target_kl=0.03, policy_kwargs=network, **common
        )
    else:
        # Learning starts at once: SB3's phase of uniform random actions would only wreck these plants.
        common |= {"buffer_size": min(recipe.steps + recipe.lanes, 200_000), "tau": 0.03}
        common |= {"n_steps": recipe.lookahead, "learning_starts": recipe.lanes * recipe.lookahead}
        if algorithm == "sac":
            entropy = m * (recipe.log_std + 0.5 * np.log(2 * np.pi * np.e))
            model = SAC(
                "MlpPolicy", envs, ent_coef="auto_0.01", target_entropy=entropy, policy_kwargs=network, **common
            )
        else:
            noise = NormalActionNoise(np.zeros(m), np.full(m, np.exp(recipe.log_std)))
            smoothing: dict[str, Any] = {"target_policy_noise": float(np.exp(recipe.log_std)), "action_noise": noise}
            model = TD3("MlpPolicy", envs, policy_kwargs=network, **common | smoothing)
        _start_gently(model, recipe.log_std)
    envs.seed(seed * recipe.lanes % (VALIDATION_SEED - recipe.lanes))
    return model


def _start_gently(model: Any, log_std: float) -> None:
    """Start an off-policy actor as SB3 starts PPO's: near zero input, with modest noise."""
    if isinstance(model, SAC):
        layers: list[Any] = [(model.actor.mu, 0.0), (model.actor.log_std, log_std + 1.0)]
    else:
        layers = [(model.actor.mu[-2], 0.0), (model.actor_target.mu[-2], 0.0)]
    with torch.no_grad():
        for layer, bias in layers:
            layer.weight *= 0.01
            layer.bias.fill_(bias)


def export(model: Any, record: dict[str, Any]) -> Policy:
    """Copy the deterministic half of a model's policy into arrays."""
    if isinstance(model, PPO):
        actor: Any = model.policy
        modules = [*actor.mlp_extractor.policy_net, actor.action_net]
    else:
        actor = model.actor
        modules = [*actor.latent_pi, actor.mu] if isinstance(model, SAC) else list(actor.mu)
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    layers = [(layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()) for layer in linear]
    return Policy(actor.features_extractor.matrix.numpy().copy(), layers, record)


class Checkpoints(BaseCallback):
    """Score the policy on validation seeds as it learns, and keep the weights with the least cost on the random task.

    The standard task is scored for the learning curve alone, and chooses nothing.
    """

    def __init__(self, spec: EnvSpec, algorithm: str, steps: int, advance: Callable[[int], None]) -> None:
        super().__init__()
        self.curve: dict[str, list[Any]] = {"samples": [], "random": [], "standard": []}
        self.best: dict[str, Any] = {}
        self.best_samples = 0
        self.scoring_seconds = 0.0
        self._envs = {task: gym.make_vec(spec, _VALIDATION_LANES, task=task) for task in ("random", "standard")}
        self._algorithm, self._advance = algorithm, advance
        self._due = list(steps * np.linspace(0.0, 1.0, CHECKPOINTS + 1)[1:-1] ** 2)
        self._least = (np.inf, np.inf)

    def _on_step(self) -> bool:
        self._advance(self.num_timesteps)
        return True

    def _on_rollout_start(self) -> None:
        if self._due and self.model.num_timesteps >= self._due[0]:
            self._due = [due for due in self._due if due > self.model.num_timesteps]
            self._score()

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        began = time.process_time()
        policy = export(self.model, {"algorithm": self._algorithm})
        costs = {task: episode_costs(envs, policy, VALIDATION_SEED) for task, envs in self._envs.items()}
        self.curve["samples"].append(self.model.num_timesteps)
        for task, values in costs.items():
            median = float(np.median(values))
            self.curve[task].append(float(f"{median:.5g}") if np.isfinite(median) else None)
        held = np.isfinite(costs["random"])
        rank = (float(np.sum(~held)), float(np.log1p(costs["random"][held]).sum()))
        if rank <= self._least:
            self._least, self.best_samples = rank, self.model.num_timesteps
            self.best = copy.deepcopy(self.model.policy.state_dict())
        self.scoring_seconds += time.process_time() - began
