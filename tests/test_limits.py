"""Any argument gives a working object or a clear error, and absurd sizes are refused before the memory is taken."""

import contextlib
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ATTITUDE, HAMMERSTEIN, LINEAR, MIMO

from abpc_gym import ABPC, AutoController, Controller, read_signal, register_plant, wrappers
from abpc_gym.kernels import RBF, Polynomial
from abpc_gym.plants import ARX

ODD = st.sampled_from(
    [None, True, -1, 0, 1, 3, 10**12, 0.5, -0.5, 1e300, np.nan, np.inf, "", "x", [], [1], [1, 2], [[1, 2], [3]],
    [[1]], {}, {"a": 1},
     (0, 1), (None, 1), 1j, np.zeros((2, 2, 2)), np.array([1.0, 2.0]), object()]
)  # fmt: skip


@contextlib.contextmanager
def only_our_errors():
    try:
        with np.errstate(all="ignore"):
            yield
    except (ValueError, TypeError, FileNotFoundError) as error:
        while error.__cause__ or "was raised from the environment creator" in str(error):  # Gymnasium raises ours again
            error = error.__cause__ or error.__context__
        frame = error.__traceback__
        while frame.tb_next:
            frame = frame.tb_next
        assert "abpc_gym" in frame.tb_frame.f_code.co_filename, error
        assert str(error).endswith("."), error


def use(env):
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert env.step(np.zeros(env.action_space.shape))[0] in env.observation_space


def control(controller):
    for y in np.random.default_rng(0).normal(size=(25, controller.n_outputs)):
        assert np.isfinite(controller.step(y, y + 1)).all()


BUILDERS = {
    "make": (
        lambda **given: use(gym.make(HAMMERSTEIN, **given)),
        "task reference initial_state steps preview history move_weight input_limit output_limit reward a b alpha",
    ),
    "linear": (lambda **given: use(gym.make(LINEAR, **given)), "a b"),
    "attitude": (lambda **given: use(gym.make(ATTITUDE, **given)), "inertia sample_time kinematics initial_state"),
    "disturbance": (
        lambda **given: use(wrappers.Disturbance(gym.make(MIMO), **given)),
        "kind amplitude frequency phase start stop at correlation values",
    ),
    "noise": (
        lambda **given: use(wrappers.MeasurementNoise(gym.make(MIMO), **given)),
        "std kind correlation outlier_probability outlier_size quantization",
    ),
    "actuator": (lambda **given: use(wrappers.Actuator(gym.make(MIMO), **given)), "delay rate_limit dead_zone"),
    "change": (
        lambda **given: use(wrappers.PlantChange(gym.make(LINEAR), **{"kind": "drift", "spread": 0.1} | given)),
        "kind coefficients scale spread start stop",
    ),
    "controller": (
        lambda **given: control(Controller(1, 2, **given)),
        "kernel lag horizon move_weight output_weight forgetting ridge nonlinear_ridge input_limits excitation "
        "warmup amplitude dwell seed",
    ),
    "auto": (
        lambda **given: control(AutoController(1, 2, **{"input_limits": (-1, 1)} | given)),
        "input_limits lag horizon move_weight output_weight initial_input rate_limit seed",
    ),
    "agent": (
        lambda **given: control(ABPC(gym.make(LINEAR), **given).controller),
        "preset threads kernel excitation outputs reference",
    ),
    "paper": (
        lambda **given: control(ABPC(gym.make(LINEAR), preset="paper", **given).controller),
        "kernel lag excitation warmup",
    ),
    "rbf": (lambda **given: control(Controller(1, 1, kernel=RBF(**given))), "centres width seed"),
    "plant": (
        lambda **given: use(gym.make(register_plant("Odd-v0", ARX([0.5], [1]), **{"input_limit": 1} | given))),
        "input_limit sample_time levels steps move_weight preview history initial_state spread output_limit",
    ),
}


@pytest.mark.parametrize("name", BUILDERS)
@settings(max_examples=400)
@given(data=st.data())
def test_constructors(name, data):
    build, names = BUILDERS[name]
    with only_our_errors():
        build(**{data.draw(st.sampled_from(names.split())): data.draw(ODD)})


@pytest.mark.parametrize(
    "build",
    [
        lambda: ABPC(gym.make(ATTITUDE), kernel=Polynomial(6, cross_terms=True)),
        lambda: Controller(1, 1, horizon=10**6),
        lambda: Controller(50, 50, horizon=2000),
        lambda: Controller(1, 100, lag=1, warmup=10**6),
        lambda: Controller(100, 100, lag=100, kernel=RBF(4000)),
        lambda: Controller(100, 100, lag=100, kernel=Polynomial(4000, cross_terms=True)),
        lambda: Controller(1, 1, kernel=Polynomial(np.int64(4000)) + RBF(4000)),
        lambda: AutoController(100, 100, (-1, 1)),
        lambda: AutoController(100, 100, (-1, 1), lag=1),
        lambda: AutoController(60, 60, (-1, 1), lag=4),
        lambda: gym.make_vec(LINEAR, 10**7),
        lambda: gym.make_vec(HAMMERSTEIN, 60_000, steps=10**5),
        lambda: ABPC(gym.make(LINEAR), kernel=Polynomial(50)).predict(np.zeros((9000, 23))),
    ],
)
def test_absurd_sizes_are_refused_before_the_memory_is_taken(build):
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit"):
        build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_huge_file_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**30)
    with pytest.raises(ValueError, match="limit is 64 MiB"):
        read_signal(tmp_path / "huge.csv")
