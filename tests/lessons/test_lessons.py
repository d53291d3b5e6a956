"""The lessons run, their texts are true, and the solutions solve them."""

import re
from types import SimpleNamespace

import claims
import nbformat
import pytest
from support import ROOT

FOLDER = ROOT / "examples" / "lessons"
LESSONS = sorted(FOLDER.glob("*.ipynb"))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
SLOW = ("7_reinforcement_learning", "8_fair_comparison", "10_from_a_log_to_a_loop")


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


@pytest.mark.parametrize(
    "path", [pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem in SLOW)) for path in LESSONS]
)
def test_a_lesson_is_true_and_can_be_solved(path, capsys, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    solutions = (ROOT / "examples" / "solutions" / f"{path.stem}.md").read_text(encoding="utf-8")
    your_turn, *exercises = re.findall(r"^```python\n(.*?)^```", solutions, re.DOTALL | re.MULTILINE)
    code, names = [cell.source for cell in cells(path, "code")], {"__name__": "__main__"}
    for source in code:
        exec(source, names)
        if checks := re.findall(r"^check\(.*", source, re.MULTILINE):
            assert capsys.readouterr().out.count("Not written yet") == len(checks)
            solved = names | {}  # the lesson goes on without the solution, as it does for a reader
            exec(your_turn, solved)
            exec(source, solved)
            assert capsys.readouterr().out.count("Correct") == len(checks)

    exec(your_turn, names)
    text = " ".join(" ".join(cell.source for cell in nbformat.read(path, 4).cells).split())
    wrong = []

    def says(words, is_true):
        if words not in text or not is_true:
            wrong.append(words)

    getattr(claims, path.stem.partition("_")[2])(SimpleNamespace(**names), says)
    assert wrong == []
    assert len(exercises) == len(
        re.findall(r"^\d\. ", cells(path, "markdown")[-1].source.split("## Exercises")[1], re.M)
    )
    for source in exercises:
        exec(source, names)


@each_lesson
def test_a_lesson_is_stored_whole(path):
    text = "\n".join(cell.source for cell in cells(path, "markdown"))
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$|`.*?`", " ", text.split("## Exercises")[0], flags=re.DOTALL)
    assert len(re.findall(r"[A-Za-z][\w'-]*", prose)) >= 600
    assert "$$" in text
    assert (FOLDER / re.search(r"\]\((diagrams/.*?)\)", text)[1]).exists()
    assert f"({path.name})" in (FOLDER / "README.md").read_text(encoding="utf-8")
    for number, cell in enumerate(cells(path, "code"), 1):
        assert cell.execution_count == number
        figures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
        assert len(figures) == cell.source.count("new_axes(")
        assert not any(output.output_type == "error" or output.get("name") == "stderr" for output in cell.outputs)


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        ([1.0, 2.0], "Correct"),
        ([1.0, 2.1], "Not yet."),
        ([1.0, float("nan")], "Not yet."),
        (1.0, "shape"),
        (None, "return"),
    ],
)
def test_the_check_tells_a_wrong_answer(answer, verdict, capsys, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    from course import check

    check(lambda: answer, [1.0, 2.0])
    assert verdict in capsys.readouterr().out
    check(lambda: (lambda: None)()[0], 1.0)
    assert "returned nothing" in capsys.readouterr().out
