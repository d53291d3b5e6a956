import json

import numpy as np
import outside
import pytest
from outside import close_loop

from abpc_gym import AutoController, Controller
from abpc_gym.kernels import RBF

BUILDERS = {
    "paper": lambda: Controller(1, 1, kernel="linear" + RBF(2, 5.0), forgetting=0.99, input_limits=(-np.inf, 0.5)),
    "auto": lambda: AutoController(1, 1, (-1, 1), rate_limit=0.3, initial_input=0.1),
}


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
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"format": 2}).encode()
    changes = {
        "header": (np.frombuffer(newer, np.uint8), "Upgrade"),
        "memory.size": (np.array([[999]]), "out of range"),
    }
    for name, (value, message) in changes.items():
        np.savez(path, **arrays | {name: value})
        with pytest.raises(ValueError, match=message):
            AutoController.load(path)
    for cut in range(0, len(whole), 997):
        path.write_bytes(whole[:cut])
        with pytest.raises(ValueError, match="damaged"):
            AutoController.load(path)
