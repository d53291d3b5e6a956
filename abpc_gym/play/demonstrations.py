"""Ready episodes that each show one thing. The tests check what their stories say."""

from typing import NamedTuple

from abpc_gym.play.script import PUSH_STEPS, Condition, Script
from abpc_gym.play.setup import Choice, Setup


class Demonstration(NamedTuple):
    """A setup and a script, with what to look for."""

    title: str
    story: str
    setup: Setup
    script: Script


_LINEAR, _SERVO = "ABPC-LinearSISO-v0", "ABPC-Servo-v0"
_WIND_UP_PUSH = 400

DEMONSTRATIONS = {
    "wind-up": Demonstration(
        "Covariance wind-up",
        "The first learner forgets a tenth of what it knows at each step, and the second forgets nothing. They track "
        "equally well. From step 200 the plant rests, so no new data replace what is forgotten, and the first "
        f"learner's covariance grows without bound. Nothing shows until the push at step {_WIND_UP_PUSH}, which throws "
        "its model far off and costs it over ten times as much.",
        Setup(_LINEAR, (Choice("abpc", {"forgetting": 0.9}), Choice("abpc", {"forgetting": 1.0})), steps=480),
        Script((Condition("push", 3.0, _WIND_UP_PUSH, _WIND_UP_PUSH + PUSH_STEPS - 1),)),
    ),
    "excitation": Demonstration(
        "Too little excitation",
        "Both learners try random voltages for 30 steps, and their sensors are noisy. The first tries at most 0.5 V, "
        "and the motor's answer is lost in the noise. The second tries up to 50 V, and gets a rough but useful model. "
        "The first must then find out by its mistakes, which cost far more than the bolder warm-up did.",
        Setup(_SERVO, tuple(Choice("abpc", {"warmup": 30, "amplitude": volts}) for volts in (0.5, 50.0)), steps=240),
        Script((Condition("noise", 1.0, 1),)),
    ),
    "fault": Demonstration(
        "A fault that RL has never met",
        "The RL policy was trained on loads of up to 1.8 times the usual inertia. It leads at first, since the "
        "adaptive controller has to learn the plant. At step 200 the load becomes five times as heavy. The policy "
        "cannot change, and overloads the shaft. The adaptive controller learns the new plant, and wins.",
        Setup(_SERVO, (Choice("auto-abpc"), Choice("ppo-robust")), steps=600, task="random"),
        Script((Condition("fault", 5.0, 200, coefficient="load_inertia"),)),
    ),
}
