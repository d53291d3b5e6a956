"""A damaged results folder, policy or model gives one clear message or the right numbers, and never a traceback."""

import io
import json
import shutil
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import LINEAR, ROOT

from abpc_gym import compare, load_results
from abpc_gym.agents.rl.policy import Policy
from abpc_gym.io.archives import DamagedFile, json_as_array, read_arrays
from abpc_gym.report.files import leaderboard_tables

POLICY = ROOT / "tests" / "released" / "d6a5e20" / "policy"
GONE = object()
ODD = st.sampled_from([GONE, None, True, -1, 0, 0.5, 10**400, float("nan"), "", "x", [], [1], [None], {}, {"a": 1}])
pytestmark = pytest.mark.filterwarnings("ignore:Only")


def spoil_bytes(data, content):
    place = data.draw(st.integers(0, len(content) - 1))
    return content[:place] + data.draw(st.binary(max_size=2)) + content[place + 1 :] * data.draw(st.booleans())


def spoil_field(data, value):
    """Replace or remove one field, at any depth."""
    keys = list(value) if isinstance(value, dict) else list(range(len(value)))
    key = data.draw(st.sampled_from(keys))
    if isinstance(value[key], dict | list) and value[key] and data.draw(st.integers(0, 4)):
        spoil_field(data, value[key])
    elif (odd := data.draw(ODD)) is GONE:
        del value[key]
    else:
        value[key] = odd
    return value


def spoil_array(data, arrays):
    name = data.draw(st.sampled_from(sorted(arrays)))
    old = arrays.pop(name)
    odd = [None, old.ravel()[:-1], old[None], old * np.nan, np.zeros(0), np.array("x"), np.array([object()])]
    new = odd[data.draw(st.integers(0, len(odd) - 1))]
    content = io.BytesIO()
    np.savez(content, **arrays, **({} if new is None else {name: new}))
    return content.getvalue()


def refused(call, *names):
    try:
        call()
    except ValueError as error:
        assert str(error).endswith(".") and any(name in str(error) for name in names), error
        return True
    return False


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return compare(
        LINEAR,
        POLICY,
        scenarios=[{"name": "s", "base": "noise", "steps": 9}],
        episodes=1,
        out=tmp_path_factory.mktemp("run"),
    )


@pytest.fixture
def restored(stored, tmp_path):
    return lambda: shutil.copytree(stored.folder, tmp_path / "run", dirs_exist_ok=True)


@settings(max_examples=150)
@given(data=st.data())
def test_an_episode_is_right_or_left_out(data, stored, restored):
    (file,) = restored().glob("episodes/*.npz")
    arrays, how = read_arrays(file), data.draw(st.sampled_from(["bytes", "array", "field"]))
    if how == "field":
        row = spoil_field(data, json.loads(arrays["row"].tobytes()))
        np.savez(file, **arrays | {"row": json_as_array(row)})
    else:
        file.write_bytes(spoil_bytes(data, file.read_bytes()) if how == "bytes" else spoil_array(data, arrays))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        results = load_results(file.parent.parent)
    if results.episodes:
        assert results.leaderboard[0].median.value == stored.episodes[0]["cost"]
        np.testing.assert_array_equal(*(each.rollouts()[str(POLICY)].outputs for each in (results, stored)))
    else:
        assert "Only 0 of 1" in str(said[0].message)


@settings(max_examples=200)
@given(data=st.data())
def test_run_json(data, restored):
    file = restored() / "run.json"
    content = file.read_bytes()
    by_field = data.draw(st.booleans())
    file.write_bytes(
        json.dumps(spoil_field(data, json.loads(content))).encode() if by_field else spoil_bytes(data, content)
    )
    if not refused(lambda: leaderboard_tables(load_results(file.parent)), "run.json is damaged", "Upgrade"):
        assert len(load_results(file.parent).episodes) <= 1


@settings(max_examples=150)
@given(data=st.data())
def test_a_policy_is_right_or_refused(data, tmp_path):
    Policy.load(POLICY / "policy.npz").save(arrays := tmp_path / "policy.npz")
    record = arrays.with_suffix(".json")
    file, spoil = data.draw(
        st.sampled_from(
            [
                (arrays, lambda: spoil_bytes(data, arrays.read_bytes())),
                (arrays, lambda: spoil_array(data, read_arrays(arrays))),
                (record, lambda: spoil_bytes(data, record.read_bytes())),
                (record, lambda: json.dumps(spoil_field(data, json.loads(record.read_bytes()))).encode()),
            ]
        )
    )
    file.write_bytes(spoil())
    if not refused(lambda: Policy.load(arrays), "policy.npz"):
        observation = np.linspace(0, 1, 23)
        assert Policy.load(arrays).predict(observation) == Policy.load(POLICY / "policy.npz").predict(observation)


def test_a_policy_with_another_policys_record_is_refused(tmp_path):
    Policy.load(POLICY / "policy.npz").save(tmp_path / "policy.npz")
    (tmp_path / "policy.json").write_text((POLICY / "policy.json").read_text().replace('"ppo"', '"sac"'))
    with pytest.raises(ValueError, match="another policy"):
        compare(LINEAR, tmp_path)
    shutil.copy(POLICY / "policy.npz", tmp_path)  # format 1 takes the input limit from its record
    (tmp_path / "policy.json").write_text((POLICY / "policy.json").read_text().replace('share": 0.5', 'share": 0.9'))
    with pytest.raises(ValueError, match="does not fit its weights"):
        compare(LINEAR, tmp_path)


@settings(max_examples=40)
@given(data=st.data())
def test_an_sb3_model_is_right_or_refused(data, tmp_path):
    def cost(path):
        return compare(LINEAR, path, scenarios=[{"name": "s", "steps": 5}], episodes=1).episodes[0]["cost"]

    (file := tmp_path / "model.zip").write_bytes(spoil_bytes(data, (POLICY / "model.zip").read_bytes()))
    assert refused(lambda: cost(file), "model.zip is damaged") or cost(file) == cost(POLICY / "model.zip")


def test_an_array_that_claims_to_be_huge_takes_no_memory(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**13,)})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    with pytest.raises(DamagedFile, match="header"):
        read_arrays(tmp_path / "huge.npz")
