"""What the page is sent, as data that JSON can hold."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from abpc_gym.agents.entry.built_in import AGENTS
from abpc_gym.envs.attributes import task_of
from abpc_gym.envs.drawing.sketch import Sketch
from abpc_gym.envs.env import unwrap
from abpc_gym.envs.interface import Channel
from abpc_gym.envs.registration import env_ids
from abpc_gym.play import beliefs
from abpc_gym.play.agents import LocalAgent, RemoteAgent, numbers
from abpc_gym.play.demonstrations import DEMONSTRATIONS
from abpc_gym.play.match import HELD, Match
from abpc_gym.play.menu import Menu
from abpc_gym.play.outcome import Tally, verdict
from abpc_gym.play.players import Player
from abpc_gym.play.setup import KERNELS, MOST_STEPS

Message = dict[str, Any]

_LEAST_USUAL_STEPS = 750
"""The plants' own episodes would be over in ten seconds, so the page proposes at least this length."""


def menu(choices: Menu) -> Message:
    """Return what there is to choose from."""
    own = {name: f"Yours, from {', '.join(members)}" for name, members in choices.own_agents.items()}
    return {
        "type": "menu",
        "plants": [_plant(choices, env) for env in choices.envs],
        "agents": list((own | {name: AGENTS[name].summary for name in choices.built_in_agents}).items()),
        "first": {"env": choices.first_env, "agents": choices.first_agents},
        "kernels": KERNELS,
        "demonstrations": {name: each.title for name, each in DEMONSTRATIONS.items()},
        "held": HELD,
        "most_steps": MOST_STEPS,
    }


def _plant(choices: Menu, env: str) -> Message:
    problem = task_of(choices.envs[env]).problem
    return {
        "id": env,
        "name": problem.name,
        "summary": problem.summary,
        "group": problem.tags[0] if env in env_ids() else "own",
        "steps": min(max(problem.steps, _LEAST_USUAL_STEPS), MOST_STEPS),
        "unavailable": choices.unavailable(env),
    }


def _channels(channels: Sequence[Channel], letter: str) -> list[Message]:
    return [
        {"name": name or letter + str(place + 1) * (len(channels) > 1), "unit": unit}
        for place, (name, unit) in enumerate(channels)
    ]


def opening(match: Match, story: str, slow_from: int | None) -> Message:
    """Return what stays the same throughout a match."""
    face, ranges = match.face, match.set_point_ranges()
    outputs, inputs = _channels(face.outputs, "y"), _channels(face.inputs, "u")
    for i, output in enumerate(outputs):
        bounds = [] if face.output_bounds is None else [end[i] for end in face.output_bounds if np.isfinite(end[i])]
        output |= {"tracked": bool(face.output_weight[i]), "range": ranges.get(i), "bounds": bounds}
    for j, each in enumerate(inputs):
        each |= {"range": [end[j] for end in face.input_limits], "initial": face.initial_input[j]}
    return {
        "type": "opening",
        "setup": dataclasses.asdict(match.setup),
        "title": _title(match),
        "story": story,
        "slow_from": slow_from,
        "shows_covariance": _shows_covariance(match),
        "players": [player.label for player in match.players],
        "outputs": outputs,
        "inputs": inputs,
        "preview": face.layout.preview,
        "coefficients": list(match.task.plant.coefficients),
    }


def _title(match: Match) -> str:
    title = f"{match.task.problem.name}, seed {match.setup.seed}"
    if context := match.context:  # a family's name does not say which plant was drawn
        title += f": gain {context['gain']:.3g}, dead time {context['dead_time']:g}"
    return title


def _shows_covariance(match: Match) -> bool:
    return any("forgetting" in agent.settings for agent in match.setup.agents)


def script(match: Match) -> Message:
    """Return the reference and the conditions, which change whenever the user does something to the episode."""
    conditions = [each._asdict() for each in match.script.conditions]
    return {"type": "script", "reference": numbers(match.reference), "conditions": conditions}


def frame(match: Match, first: int, stepped_input: int) -> Message:
    """Return the present moment, with each player's rows from step ``first`` on."""
    players = [_player(match, player, first, stepped_input) for player in match.players]
    tallies = [Tally(player.label, player.cost, bool(player.failure)) for player in match.players]
    outcome = verdict(tallies, match.ended)
    return {"type": "frame", "k": match.k, "ended": match.ended, "verdict": outcome, "players": players}


def _player(match: Match, player: Player, first: int, stepped_input: int) -> Message:
    env = unwrap(player.env)
    moment = env.scene().moment
    sketch = Sketch()
    if drawing := match.task.problem.drawing:
        drawing(sketch, moment)
    shown = player.view(stepped_input) | {
        "rows": numbers(player.rows[first:]),
        "cost": numbers(player.cost),
        "failure": player.failure,
        "shapes": [[np.nan_to_num(points).round(2).ravel().tolist(), *style] for points, *style in sketch.shapes],
        "labels": sketch.labels,
    }
    if player.actions and isinstance(player.agent, RemoteAgent):
        shown["hint"] = player.agent.clipped.hint(player.label)
    if "believed" in shown:
        shown["true"] = numbers(beliefs.true_response(env, moment.input, stepped_input))
    if _shows_covariance(match) and not player.is_out and isinstance(player.agent, LocalAgent):
        shown["covariance"] = numbers(player.agent.covariance())
    return shown
