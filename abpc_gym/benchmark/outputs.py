"""The files that are made from a run's stored episodes."""

from abpc_gym._writing import write_csv
from abpc_gym.benchmark.episode import COLUMNS
from abpc_gym.benchmark.results import Results


def write_outputs(results: Results, pages: bool = True) -> None:
    """Write ``episodes.csv`` and, with ``pages``, the plot."""
    write_csv(results.folder / "episodes.csv", COLUMNS, results.episodes)
    if pages:
        from abpc_gym.benchmark.figures import png

        for env in results.run["envs"]:
            if results.rollouts(env):
                name = (
                    "trajectories.png" if len(results.run["envs"]) == 1 else f"trajectories-{env.replace('/', '-')}.png"
                )
                (results.folder / name).write_bytes(png(results.plot(env)))
