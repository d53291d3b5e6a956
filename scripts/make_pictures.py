"""Redraw the pictures in envs/pictures/: python scripts/make_pictures.py [animation | ID ...]"""

import sys
from pathlib import Path

import gymnasium as gym
from PIL import Image, ImageSequence

import abpc_gym
from abpc_gym.agents.baselines.oracle import Oracle
from abpc_gym.filming import film
from abpc_gym.plots.style import png
from abpc_gym.report.tables import short_name
from abpc_gym.scenarios import built_in

PICTURES = Path(__file__).parent.parent / "envs" / "pictures"
PLANT = (0, 40, 400, 440)
"""The part of a frame that shows the plant."""


def frame(env_id: str, share: float) -> Image.Image:
    """Return the oracle's frame under a load, this far through the episode."""
    spec = gym.spec(env_id)
    env = built_in("step", spec).make(spec, render_mode="rgb_array")
    env.unwrapped.watch(oracle := Oracle(env))
    observation, _ = env.reset(seed=1000)
    for _ in range(round(share * env.unwrapped.steps)):
        observation = env.step(oracle.predict(observation)[0])[0]
    return Image.fromarray(env.render())


def animation() -> None:
    """Film the README's episode, and keep every other frame so that the file stays small."""
    agents, file = ["auto-abpc"], PICTURES / "animation.gif"
    film(file, abpc_gym.compare("ABPC-QuadrupleTank-v0", agents, scenarios="step", episodes=1), agents)
    with Image.open(file) as video:
        first, *rest = [frame.convert("RGB").quantize(64) for frame in ImageSequence.Iterator(video)][1::2]
    first.save(file, save_all=True, append_images=rest, duration=[140] * len(rest) + [2000], loop=0, optimize=True)


(PICTURES / "gallery").mkdir(exist_ok=True)
if sys.argv[1:] in ([], ["animation"]):
    animation()
for env_id in [each for each in sys.argv[1:] or abpc_gym.env_ids() if each != "animation"]:
    file = f"{short_name(env_id)}.png"
    if env_id in abpc_gym.ENV_IDS:
        shown = frame(env_id, 0.05)  # early, while the attitude is still turning
        (PICTURES / file).write_bytes(png(abpc_gym.compare(env_id, ["abpc", "ppo"], episodes=1).plot(), dpi=90))
    else:
        shown = frame(env_id, 0.58)
        shown.quantize().save(PICTURES / file, optimize=True)
    shown.crop(PLANT).quantize().save(PICTURES / "gallery" / file, optimize=True)
