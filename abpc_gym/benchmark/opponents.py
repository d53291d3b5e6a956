"""``against="published"``: the leaderboards' agents on the episodes of a user's comparison."""

from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from gymnasium.envs.registration import EnvSpec

from abpc_gym.benchmark import published
from abpc_gym.benchmark.formats import Row
from abpc_gym.benchmark.published import Published
from abpc_gym.envs.env import unwrap
from abpc_gym.scenarios import Scenario

_FIX = "Or leave out against, and name the agents to run."


def check_comparable(scenarios: Sequence[Any], practice: int) -> None:
    """Refuse settings that the published episodes did not have."""
    if practice:
        raise ValueError(f"The published episodes had no practice. Leave it out. {_FIX}")
    if not all(isinstance(each, str) for each in scenarios):
        raise ValueError(
            f"Only built-in scenarios are published, with no reference or disturbance of your own. Use those. {_FIX}"
        )


def find_opponents(
    specs: Mapping[str, EnvSpec],
    conditions: Mapping[str, Mapping[str, Scenario]],
    seeds: Sequence[int],
    named: Container[str],
) -> Published:
    """Return the agents that have all these episodes published, having checked that each has the same signals.

    The agents that the user has ``named`` run if they lack any, and so are not said to be left out.
    """
    cells = set(product(specs, conditions))
    parts = list(_parts_with(cells))
    for env, scenario in product(specs, conditions):
        _check_cell(env, scenario, seeds, parts)
    wanted = set(seeds)
    rows: dict[str, list[Row]] = {}
    entrants: dict[str, dict[str, Any]] = {}
    for run, all_rows in parts:
        ((agent, by_env),) = run["agents"].items()
        entrants.setdefault(agent, {}).update({env: by_env[env] for env in specs if env in by_env})
        kept = (row for row in all_rows if (row["env"], row["scenario"]) in cells and row["seed"] in wanted)
        rows.setdefault(agent, []).extend(row | {"step_seconds": None} for row in kept)  # another machine's time
    whole = [agent for agent, own in rows.items() if len(own) == len(cells) * len(wanted)]
    partial = [agent for agent, own in rows.items() if own and agent not in whole and agent not in named]
    for row in rows[whole[0]]:
        _check_signals(row, conditions[row["scenario"]][row["env"]], specs[row["env"]])
    left_out = [f"These are left out, since only some of their episodes are published: {', '.join(partial)}."]
    run = parts[0].run | {"agents": {agent: entrants[agent] for agent in whole}, "left_out": left_out * bool(partial)}
    return Published(run, [row for agent in whole for row in rows[agent]])


def _parts_with(cells: set[tuple[str, str]]) -> Iterator[Published]:
    """Yield each agent's part of the runs with no practice that have any of these cells. No two runs share one."""
    for folder in sorted(published.FOLDER.glob("*")):
        parts = map(published.load, sorted(folder.glob(f"*{published.SUFFIX}")))
        first = next(parts, None)
        if first and not first.run["practice"] and cells & set(product(first.run["envs"], first.run["scenarios"])):
            yield first
            yield from parts


def _check_cell(env: str, scenario: str, seeds: Sequence[int], parts: Sequence[Published]) -> None:
    run = next((run for run, _ in parts if env in run["envs"] and scenario in run["scenarios"]), None)
    if run is None:
        raise ValueError(
            f"Nothing is published for {env} under {scenario}. Choose among the environments and the scenarios of the "
            f"suites full, classic, random and field. {_FIX}"
        )
    if not set(seeds) <= set(run["seeds"]):
        first, count = min(run["seeds"]), len(run["seeds"])
        raise ValueError(
            f"{env} under {scenario} is published for {count} seeds from {first}. Ask for at most {count} episodes "
            f"from that seed, as with --episodes {count}. {_FIX}"
        )


def _check_signals(row: Row, scenario: Scenario, spec: EnvSpec) -> None:
    env = scenario.make(spec)
    env.reset(seed=row["seed"])
    if unwrap(env).signals != row["signals"]:
        raise ValueError(
            f"{row['env']} under {row['scenario']}, seed {row['seed']}, is not the episode that was published, so the "
            f"two cannot be paired. See that no other environment is registered under that id. {_FIX}"
        )
