import json
import os
import subprocess
import sys
from pathlib import Path

import alterations
import numpy as np
import outside
import pytest
from outside import close_loop

from abpc_gym import AutoController, Controller
from abpc_gym.control.runtime import storage
from abpc_gym.kernels import RBF

BUILDERS = {
    "paper": lambda: Controller(1, 1, kernel="linear" + RBF(2, 5.0), forgetting=0.99, input_limits=(-np.inf, 0.5)),
    "bounded": lambda: Controller(
        1, 1, input_limits=(-0.7, 0.9), output_bounds=(-0.8, 0.9), violation_weight=50.0, initial_input=0.1,
        operating_point=0.2, input_scale=0.7, output_scale=3.0,
    ),
    "auto": lambda: AutoController(1, 1, (-1, 1), rate_limit=0.3, initial_input=0.1),
}  # fmt: skip


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
@pytest.mark.parametrize("steps", [0, 4, 70])
def test_a_loaded_controller_goes_on_exactly(build, steps, tmp_path):
    """The controllers are unseeded, so the file must hold what was drawn."""
    original, plant, y = build(), outside.motor(), np.zeros(1)
    for _ in range(steps):
        y = plant(original.step(y, 1.0))
    original.save(tmp_path / "saved")
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]
    assert all(array.dtype != object for array in np.load(tmp_path / "saved", allow_pickle=False).values())
    loaded = type(original).load(tmp_path / "saved")
    for _ in range(60):
        u = original.step(y, -1.0)
        assert loaded.step(y, -1.0) == u
        y = plant(u)
    for controller in (original, loaded):
        controller.reset()
    np.testing.assert_array_equal(*(close_loop(each, outside.motor(), np.ones(30))[1] for each in (original, loaded)))


def test_a_kernel_function_is_asked_for_again(tmp_path):
    original = Controller(1, 1, kernel=np.tanh, seed=0)
    close_loop(original, outside.motor(), np.ones(30))
    original.save(tmp_path / "saved")
    with pytest.raises(ValueError, match="pass the same kernel="):
        Controller.load(tmp_path / "saved")
    assert Controller.load(tmp_path / "saved", kernel=np.tanh).step(0.9, 1.0) == original.step(0.9, 1.0)


def test_bad_files_get_a_message(tmp_path):
    path = tmp_path / "saved.npz"
    BUILDERS["auto"]().save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    with pytest.raises(ValueError, match="Load it with AutoController.load"):
        Controller.load(path)
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"format": storage.FORMAT + 1}).encode()
    changes = {
        "header": (np.frombuffer(newer, np.uint8), "Upgrade"),
        "memory.models_n_terms": (np.array([[[999, 1, 1]]]), "out of range"),
    }
    for name, (value, message) in changes.items():
        np.savez(path, **arrays | {name: value})
        with pytest.raises(ValueError, match=message):
            AutoController.load(path)
    for cut in range(0, len(whole), 997):
        path.write_bytes(whole[:cut])
        with pytest.raises(ValueError, match="damaged"):
            AutoController.load(path)


def saved(build, path):
    """Save a controller that has run with no failure, since after one its file may hold NaN. Warm-ups are unseeded."""
    for _ in range(20):
        controller = build()
        close_loop(controller, outside.motor(), np.ones(25))
        if not controller.failures:
            controller.save(path)
            return controller
    raise AssertionError("Every controller counted a failure.")


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_a_changed_byte_is_refused_or_changes_nothing(build, tmp_path):
    path, rng = tmp_path / "saved.npz", np.random.default_rng(0)
    original = saved(build, path)
    whole, expected, messages = path.read_bytes(), original.step(0.9, 1.0), []
    for place in rng.integers(len(whole), size=100):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ int(rng.integers(1, 256))]) + whole[place + 1 :])
        try:
            assert type(original).load(path).step(0.9, 1.0) == expected
        except ValueError as error:
            messages.append(str(error))
    assert len(messages) > 50
    assert all("is damaged" in message for message in messages)


@pytest.mark.slow
def test_no_altered_field_makes_the_step_leave_its_arrays(tmp_path):
    """Without compilation, an index out of bounds raises where the compiled step would go on in silence."""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, str(Path(alterations.__file__)), str(tmp_path)]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert min(json.loads(result.stdout).values()) > 20


@pytest.mark.parametrize(
    ("kind", "name", "place", "value"),
    [
        *((kind, f"{group}.counts", (0, counter), value)
          for kind in BUILDERS for group in ("memory", "fresh_memory") for counter in range(7)
          for value in (-2, 2**63 - 1)),
        *((kind, name, 0, np.nan) for kind in BUILDERS for name in ("port.u", "fresh_memory.plan")),
        ("paper", "memory.theta", 0, np.nan),
        ("paper", "fresh_memory.counts", (0, 0), 0),
        ("paper", "memory.counts", (0, 5), 25),
        ("paper", "memory.scales", (0, 0), 0.0),
        ("paper", "setup.excitation", 0, np.inf),
        ("paper", "setup.centres", 0, np.nan),
        ("bounded", "memory.status", (0, 3), 3),
        ("bounded", "fresh_memory.status", (0, 0), -3),
        ("auto", "memory.models_terms_channel", (0, 0, 0, 0), 2),
        ("auto", "fresh_memory.models_terms_lag", (0, 0, 1, 0), -1),
        ("auto", "memory.models_drift", 0, -1.0),
        ("auto", "memory.tally_n_rows", 0, 10**6),
        ("auto", "memory.rows", (0, 3), np.nan),
        ("auto", "fresh_port.u", 0, 2.0),
        ("auto", "setup.dither", 0, 2.0),
    ],
)  # fmt: skip
def test_an_impossible_value_is_refused(kind, name, place, value, tmp_path):
    path = tmp_path / "saved.npz"
    original = saved(BUILDERS[kind], path)
    arrays = dict(np.load(path))
    arrays[name][place] = value
    np.savez(path, **arrays)
    with pytest.raises(ValueError, match=f"is damaged.*its {name} holds"):
        type(original).load(path)


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
@pytest.mark.parametrize("size", [0.0, 1e-200, 1e-20, 1e15, 1e29, 1e90, 1e300])
def test_whatever_a_run_leaves_can_be_loaded(build, size, tmp_path):
    controller, rng = build(), np.random.default_rng(0)
    for k in range(60):
        y, reference, applied = rng.normal(size=3) * np.where(rng.random(3) < 0.3, size, size > 0)
        controller.step(None if k % 17 == 16 else y, reference, applied)
        if k % 12 == 0:
            controller.save(tmp_path / "saved")
            loaded = type(controller).load(tmp_path / "saved")
            assert loaded.step(0.0, 1.0) == controller.step(0.0, 1.0)


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_a_file_from_a_big_endian_machine_loads(build, tmp_path):
    path = tmp_path / "saved.npz"
    original = saved(build, path)
    arrays = dict(np.load(path))
    np.savez(path, **{name: array.astype(array.dtype.newbyteorder(">"), order="F") for name, array in arrays.items()})
    assert type(original).load(path).step(0.9, 1.0) == original.step(0.9, 1.0)


def test_a_pickle_from_before_units_and_bounds_goes_on_exactly():
    original = BUILDERS["paper"]()
    close_loop(original, outside.motor(), np.ones(25))
    state, old = original.__getstate__(), Controller.__new__(Controller)
    setup, memory, (fresh, port) = state["_setup"], state["_memory"], state["_fresh"]
    first = ["n_outputs", "n_inputs", "kernel", "lag", "horizon", "forgetting", "ridge", "input_limits", "warmup"]
    state |= {"_setup": type(setup)(*setup[:10]), "_memory": type(memory)(*memory[:9])}
    state |= {
        "_fresh": (type(fresh)(*fresh[:9]), port),
        "_settings": {name: state["_settings"][name] for name in first},
    }
    del state["_supervisor"]
    old.__setstate__(state | {"_work": [type(original._work[0])(*original._work[0][:5])]})
    assert old.step(0.9, 1.0) == original.step(0.9, 1.0)
