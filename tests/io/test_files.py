"""Users' CSV and suite files, as people save them."""

import codecs

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import LINEAR, ROOT, read_csv

from abpc_gym import ABPC, AutoABPC, compare, load_results, load_suite, read_log, read_signal, rollout

DATA = ROOT / "examples" / "data"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@settings(max_examples=300)
@given(
    values=st.lists(st.tuples(*[st.floats(-1e6, 1e6).map(lambda x: round(x, 4))] * 2), min_size=1, max_size=6),
    encoding=st.sampled_from(ENCODINGS),
    marks=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (", ", ".")]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Régulation, essai 3", ""], ["Output log", "Run;7", "# note"]]),
    names=st.sampled_from(
        [("k", "u", "y"), ("Step", "INPUT", "Output"), ("time [s]", "U (V)", "y (°C)"), ("t", "u_1", "y_k")]
    ),
    gap=st.sampled_from([0, 1, 2]),
    quote=st.sampled_from(["", '"']),
)
def test_a_log_reads_the_same_however_it_was_saved(
    tmp_path, values, encoding, marks, newline, title, names, gap, quote
):
    delimiter, decimal = marks
    rows = [names, *([str(k), *(f"{x:.4f}".replace(".", decimal) for x in row)] for k, row in enumerate(values))]
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in rows]
    lines[2:2] = [[], [""], [delimiter * 2]][gap]
    (tmp_path / "log.csv").write_bytes(newline.join([*title, *lines, ""]).encode(encoding))
    np.testing.assert_array_equal(np.hstack(read_log(tmp_path / "log.csv")), values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5\n1.25\n", [0.5, 1.25]),
        ("r\n0,5\n1\n1,25\n", [0.5, 1, 1.25]),
        ("sep=;\nk;Sollwert\n1;1.234,5\n2;−2\n", [1234.5, -2]),
        ('step,y,Setpoint\n1,9,"1,234.5"\n2,9,1e-3\n', [1234.5, 0.001]),
        ("# k r\n1 0.5\n2 0.75\n", [0.5, 0.75]),
        ("k r\n1 0.5\n2 0.75\n", [0.5, 0.75]),
        ("T,h\n0,1\n1,2\n2,3\n", [1, 2, 3]),
        ("n,time,Mar 1\nS1,0,1\nS2,1,2\n", [1, 2]),
        ("Rig, one, two\nindex,V\n1,5\n2,6\n", [5, 6]),
        ("timestamp,r\n10:00:01,1\n10:00:02,2\n", [1, 2]),
    ],
)
def test_references(tmp_path, text, expected):
    (tmp_path / "r.csv").write_text(text, encoding="utf-8")
    assert read_signal(tmp_path / "r.csv").ravel().tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k;r\n1;1,234\n2;2,500\n", "line 2: .*thousands"),
        ("k;r\n1;0,5\n2;0.75\n", "line 3"),
        ("0,5\n1,5\n", "line 1 has 2 columns"),
        ("k,r\n1,0,5\n2,1,5\n", "line 2 has 3 cells"),
        ("k,r\n1,0.5\n2,\n3,1\n", "line 3: a value is missing"),
        ("r\n1.O\n2\n", "line 2"),
        ("r\n1\n#DIV/0!\n2\n", "line 3"),
        ("1.O\n2\n", "line 1"),
        ("nan\n2\n", "line 1"),
        ("k,r\n1,1\n2,1\n3,1\n5,1\n6,1\n", "line 5: .*even rise"),
        ("k,r\n1,1\n2,1\nTotal,2\n", "line 4"),
        ("r,R\n1,2\n", "twice"),
        ("r\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_doubtful_files_name_the_line(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_signal(tmp_path / "r.csv")


def noise(words):
    return st.one_of(
        st.binary(max_size=40), st.lists(st.sampled_from(words), max_size=25).map(lambda w: "".join(w).encode())
    )


@settings(max_examples=600)
@given(content=noise([*"0123,,;;..\n\n\n\t \"'-ekuyr#\0", "sep=", "nan", "1e999", "²", "٣"]))
def test_any_bytes_give_finite_numbers_or_a_message_about_the_file(tmp_path, content):
    (path := tmp_path / "x.csv").write_bytes(content)
    for read in (read_signal, lambda path: np.hstack(read_log(path))):
        try:
            assert np.isfinite(read(path)).all()
        except ValueError as error:
            assert str(error).startswith(str(path))
            assert any(words in str(error) for words in ("line ", "no rows", "not text"))


VALUES = [
    "1",
    "-1",
    "1.5",
    '"x"',
    '""',
    "[]",
    '["zero"]',
    "[1]",
    "{}",
    "{a = 1}",
    "[{}]",
    "true",
    "[[]]",
    '[{wrapper = "Actuator"}]',
]
KEYS = [
    "format",
    "scenarios",
    "seed",
    "seeds",
    "reference",
    "disturbance",
    "scenario",
    "name",
    "base",
    "wrappers",
    "task",
    "a",
    "envs",
]


@settings(max_examples=250)
@given(lines=st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(VALUES)), max_size=2), own=st.booleans())
def test_any_suite_runs_or_gets_one_of_our_messages(tmp_path, lines, own):
    head = f'envs = "{LINEAR}"\nagents = "zero"\nepisodes = 1\n' + '[[scenario]]\nname = "own"\n' * own
    (tmp_path / "s.toml").write_text(head + "".join(f"{key} = {value}\n" for key, value in lines))
    try:
        assert compare(**load_suite(tmp_path / "s.toml")).episodes
    except (ValueError, TypeError, FileNotFoundError) as error:
        assert str(error).endswith(".")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_suites_as_people_save_them(tmp_path, encoding):
    text = f'# Régulation\r\n\r\nENVS = ["{LINEAR}"]\r\nEpisodes = 3\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert load_suite(tmp_path / "s.toml") == {"envs": [LINEAR], "episodes": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'envs = "all"\nepisods = 3', "Did you mean 'episodes'"),
        (b'envs = "all"\nagents = ["caf\xe9"]', "line 2: .*code page"),
        (codecs.BOM_UTF8 + b'envs = "all"\nseed = 1,5', "line 2"),
        (
            b'envs = "all"\n[[scenario]]\nname = "a"\nwrappers = [{wrapper = "Actuator", dealy = 1}]',
            "Did you mean 'delay'",
        ),
        (b'format = 2\nenvs = "all"', "Upgrade"),
    ],
)
def test_mistakes_in_suites(tmp_path, content, message):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        compare(**load_suite(tmp_path / "s.toml"))


def test_files_reach_the_episode_from_the_command_and_from_a_suite(cli, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "r.csv").write_text("r\n0.25\n0.5\n")
    (tmp_path / "in" / "d.csv").write_text("d\n0\n2\n")
    (tmp_path / "in" / "s.toml").write_text(
        f'envs = "{LINEAR}"\nagents = "zero"\nseeds = [7]\nreference = "r.csv"\ndisturbance = "d.csv"'
    )
    files = ["--reference", "in/r.csv", "--disturbance", "in/d.csv"]
    assert cli("run", LINEAR, "--agent", "zero", "--seed", 7, *files, "--out", "a", "--video", "a.gif")[0] == 0
    assert cli("compare", "--suite", "in/s.toml", "--out", "b")[0] == 0
    run = load_results("a").rollouts()["zero"]
    assert (run.references[:3].ravel().tolist(), round(run.outputs[1, 0])) == ([0.25, 0.5, 0.5], 2)
    assert read_csv("a/episodes.csv")[0]["signals"] == read_csv("b/episodes.csv")[0]["signals"]
    assert Image.open("a.gif").n_frames > 30
    (tmp_path / "in" / "r.csv").write_text("r\n0.3\n")
    assert "different run" in cli("compare", "--suite", "in/s.toml", "--out", "b")[1]


@pytest.mark.parametrize("kind", [ABPC, AutoABPC])
def test_a_warm_start_lasts_through_episodes_and_saving(kind, tmp_path):
    env = gym.make(LINEAR, reference=1.0, steps=30)
    cold, warm = kind(env, seed=0), kind(env, seed=0)
    warm.controller.warm_start(*read_log(DATA / "log.csv"))
    with pytest.raises(ValueError, match="as many inputs as outputs"):
        warm.controller.warm_start(np.zeros(9), np.zeros(8))
    warm.controller.save(tmp_path / "warm")
    first, second = (rollout(env, warm, 0).cost for _ in range(2))
    assert first == second < 0.2 * rollout(env, cold, 0).cost
    cold.controller = type(warm.controller).load(tmp_path / "warm")
    assert rollout(env, cold, 0).cost == first
