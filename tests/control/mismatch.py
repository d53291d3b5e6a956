"""A controller that knows one random process, and meets another. scripts/priors.py runs these too."""

import copy
import warnings

import numpy as np
from processes import NOISE, Process

from abpc_gym import AutoController, Controller
from abpc_gym.plants import ARX

STEPS, PREVIEW, MOVE_WEIGHT = 240, 10, 0.1
CHANGES = {
    "none": "Is the same",
    "delay": "Has a dead time that is 2 steps longer",
    "gain": "Has twice the gain",
    "sign": "Has the opposite gain",
}


def changed(process, change):
    other = copy.deepcopy(process)
    other.gain *= {"gain": 2.0, "sign": -1.0}.get(change, 1.0)
    other.direction *= -1.0 if change == "sign" else 1.0
    other._waiting.extend([0.0, 0.0] if change == "delay" else [])
    return other


def as_plant(process):
    first, second = process._poles
    b = [0.0] * process.dead_time + [process.gain * (1 - first) * (1 - second)]
    return ARX(a=[first + second, -first * second], b=b)


def cost(controller, process, seed, noise):
    """Follow three set points. On odd seeds the first comes at once, and on even ones after a rest."""
    random = np.random.default_rng(seed)
    levels = np.repeat([seed % 2, 1.0, 0.5, 1.5], [40, 60, 70, 70 + PREVIEW]) * process.direction
    total = last = 0.0
    for k in range(STEPS):
        u = controller.step(process.y + noise * random.normal(), levels[k : k + PREVIEW, None])[0]
        process.step(u)
        total += (process.y - levels[k]) ** 2 + MOVE_WEIGHT * (u - last) ** 2
        last = u
    return total


def cost_ratios(kind, source, seed, changes=CHANGES):
    """Return, for each change, the cost of a controller with a "prior" or a "kept" model over that of a new one.

    Half of the processes have a noisy sensor. A kept model was learnt without noise.
    """
    process = Process(np.random.default_rng(seed))
    settings = {"input_limits": process.limits, "move_weight": MOVE_WEIGHT, "seed": seed}
    if kind is Controller:
        settings["lag"] = process.dead_time + 4
    noise = NOISE * (seed // 2 % 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        taught = kind(1, 1, **settings, prior=as_plant(process) if source == "prior" else None)
        if source == "kept":
            cost(taught, changed(process, "none"), seed, 0.0)
            taught.reset(keep_model=True)
        return [
            cost(copy.deepcopy(taught), changed(process, change), seed, noise)
            / cost(kind(1, 1, **settings), changed(process, change), seed, noise)
            for change in changes
        ]


KINDS = (Controller, AutoController)
