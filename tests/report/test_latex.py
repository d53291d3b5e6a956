"""The tables, compiled in the narrowest usual column."""

import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from abpc_gym.report.front import leaderboard_tables
from abpc_gym.report.latex import latex
from abpc_gym.report.tables import Table

pytestmark = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftohtml")), reason="It needs pdflatex, booktabs and pdftohtml."
)
ZOOM = 3
"""pdftohtml gives sizes as whole numbers."""


def printed(folder, tables):
    """Return each piece of text as (text, size in points, font), and LaTeX's log."""
    preamble = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\pagestyle{empty}\begin{document}"
    (folder / "paper.tex").write_text("\n".join([preamble, tables, r"\end{document}"]), encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
    command = ["pdftohtml", "-q", "-xml", "-fontfullname", "-zoom", str(ZOOM), "paper.pdf", "paper"]
    subprocess.run(command, cwd=folder, check=True)
    root = ElementTree.parse(folder / "paper.xml").getroot()
    fonts = {font.get("id"): (int(font.get("size")) / ZOOM, font.get("family")) for font in root.iter("fontspec")}
    return [("".join(text.itertext()), *fonts[text.get("font")]) for text in root.iter("text")], done.stdout


def test_every_table_fits_one_column_at_8_points_however_many_there_are(comparison, tmp_path):
    header = ["agent", "told", *(f"A-plant-with-a-very-long-name-{index}" for index in range(10))]
    rows = [
        [f"results/WWW-{'m' * index}/policy.npz", "it was told much " * 4, *["1.23e-05 [1.01e-05, 1.45e-05]"] * 10]
        for index in range(12)
    ]
    rows += [[f"student {index}", "nothing", *["12,345 (100%)"] * 10] for index in range(60)]
    hard = Table("Hard", header, rows, winner=rows[3][0], group_winners=("student 1",))
    pieces, log = printed(tmp_path, latex([*leaderboard_tables(comparison) * 5, hard]))
    assert min(size for _, size, _ in pieces) >= 8
    assert "Overfull \\hbox" not in log and "too large" not in log
    assert sum("student 59" in text for text, _, _ in pieces) > 1


def test_a_table_that_is_scaled_down_is_noticed(tmp_path):
    pieces, _ = printed(tmp_path, r"{\fontsize{7}{8}\selectfont small}")
    assert min(size for _, size, _ in pieces) < 8


def test_the_winner_is_bold_and_each_caption_has_the_brackets_and_the_units(comparison, tmp_path):
    tables = leaderboard_tables(comparison)
    pieces, _ = printed(tmp_path, latex([tables[0]._replace(winner="pid")]))
    assert {text for text, _, font in pieces if "CMBX" in font and text[0].isalpha()} >= {"pid"}
    assert not any("abpc" in text for text, _, font in pieces if "CMBX" in font)
    captions = [line for line in latex(tables).splitlines() if line.startswith(r"\caption")]
    assert all(r"brackets are 95 \% intervals" in each for each in captions)
    assert all("multiples of the oracle's cost" in each or "weighted sum of squares" in each for each in captions)
