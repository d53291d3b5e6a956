"""`ABPC`: the paper's controller as an agent."""

from typing import Any

from abpc_gym import _checks
from abpc_gym.agents.adaptive import AdaptiveAgent, check_names
from abpc_gym.agents.base import interface_of
from abpc_gym.agents.paper_settings import AMPLITUDE, DWELL, PAPER
from abpc_gym.agents.records import tuned
from abpc_gym.control.controller import Controller
from abpc_gym.control.kernels import RBF
from abpc_gym.envs.catalogue import PROBLEMS
from abpc_gym.envs.layout import Interface


class ABPC(AdaptiveAgent[Controller]):
    """Adaptive behavioral predictive control. It starts each episode with no knowledge of the plant.

    Parameters
    ----------
    env
        A plain env, a Gymnasium vector env or an SB3 ``VecEnv``. Only its spaces, limits and cost are read.
    seed
        For the warm-up, which every lane and episode shares.
    preset
        ``"default"``: settings for each environment that hold on every seed we tried. ``"paper"``: the paper's, with
        its own warm-up; add ``excitation="prbs"`` for another of the same kind, drawn from ``seed``.
    keep_model
        Carry the model from one episode to the next.
    threads
        For a batch; by default one for each core.
    **settings
        Any argument of `Controller`, which overrides the preset's.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        preset: str = "default",
        keep_model: bool = False,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        check_names(settings, Controller, ABPC)
        face = interface_of(env)
        paper = _checks.choice("preset", preset, ("default", "paper")) == "paper"
        chosen = _paper(face, settings) if paper else _default(face, settings)
        controller = Controller(face.layout.n_outputs, face.layout.n_inputs, seed=seed, **chosen)
        super().__init__(face, controller, keep_model, threads)


def _default(face: Interface, overrides: dict[str, Any]) -> dict[str, Any]:
    limit = PROBLEMS[face.name].input_limit if face.physical and face.name in PROBLEMS else face.input_limit
    settings: dict[str, Any] = {"move_weight": face.move_weight, "input_limits": (-face.input_limit, face.input_limit)}
    if face.name in tuned("abpc"):
        settings |= tuned("abpc")[face.name]["settings"]
        settings["input_limits"] = (-1.0 * limit, limit)  # type: ignore[operator]
    else:
        settings |= {"lag": face.layout.history, "horizon": max(face.layout.preview, 20), "amplitude": 0.1 * limit}  # type: ignore[operator]
    if not isinstance(overrides.get("excitation"), str | None):
        settings.pop("warmup", None)
    return settings | overrides


def _paper(face: Interface, overrides: dict[str, Any]) -> dict[str, Any]:
    if face.name not in PAPER:
        raise ValueError(f'The paper has no settings for {face.name}. Leave preset="paper" out.')
    paper = PAPER[face.name]
    settings = {name: getattr(paper, name) for name in ("kernel", "lag", "horizon", "move_weight")} | overrides
    if settings["kernel"] == "rbf" and settings["lag"] == paper.lag:
        settings["kernel"] = RBF(paper.centre)
    if overrides.get("excitation") is None and not {"warmup", "amplitude", "dwell"} & overrides.keys():
        return settings | {"excitation": paper.excitation()}
    if isinstance(overrides.get("excitation"), str | None):
        return {"excitation": "prbs", "warmup": paper.warmup, "amplitude": AMPLITUDE, "dwell": DWELL} | settings
    return settings
