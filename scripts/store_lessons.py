"""Run the lessons in Jupyter's kernel, and store their outputs: python scripts/store_lessons.py [NOTEBOOK ...]

Run it twice after a change to the compiled code, so that no output says that something is being compiled.
"""

import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

LESSONS = Path(__file__).parent.parent / "examples" / "lessons"

if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # the kernel's own backend puts the figures into the notebook
    for path in [Path(name) for name in sys.argv[1:]] or sorted(LESSONS.glob("*.ipynb")):
        notebook, began = nbformat.read(path, 4), time.perf_counter()
        resources = {"metadata": {"path": path.parent}}
        NotebookClient(notebook, resources=resources, record_timing=False, coalesce_streams=True).execute()
        nbformat.write(notebook, path)
        print(f"{path.name} took {time.perf_counter() - began:.0f} s.")
