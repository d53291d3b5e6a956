"""Redraw the pictures in envs/pictures/: python scripts/make_pictures.py"""

from pathlib import Path

import abpc_gym
from abpc_gym.plots.style import png

for env in abpc_gym.env_ids():
    figure = abpc_gym.compare(env, ["abpc", "ppo"], episodes=1).plot()
    (Path(__file__).parent.parent / "envs" / "pictures" / f"{env.split('-')[1]}.png").write_bytes(png(figure, dpi=90))
