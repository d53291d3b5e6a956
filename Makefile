PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo play lessons test test-slow lint docs bench leaderboard

demo: .venv/.core
	$(BIN)/abpc-gym compare ABPC-Hammerstein-v0 --agents auto-abpc-prior auto-abpc ppo ppo-robust oracle --scenarios nominal step

play: .venv/.teach
	$(BIN)/abpc-gym play

lessons: .venv/.lessons
	$(BIN)/jupyter lab examples/lessons

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/sphinx-build -q --fail-on-warning --keep-going --fresh-env -c docs . build/site
	@echo "Open build/site/index.html"

leaderboard: .venv/.core
	$(BIN)/python scripts/leaderboard.py

bench: .venv/.dev
	$(BIN)/python -m pip install -q --upgrade "pip>=25.1"
	$(BIN)/python -m pip install -q --group peers
	$(BIN)/python perf/speed.py

NOTE_ON_CUDA = @[ "$$(uname)" != Linux ] || $(BIN)/python -m pip show -q torch 2> /dev/null || \
	echo "PyTorch may bring 3 GB of CUDA, which is not needed. docs/getting-started.md says how to avoid that."

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.teach: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[teach]"
	touch $@ .venv/.core

.venv/.lessons: pyproject.toml | $(BIN)/python
	$(NOTE_ON_CUDA)
	$(BIN)/python -m pip install -q -e ".[teach,rl]"
	touch $@ .venv/.core .venv/.teach

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[docs]"
	touch $@ .venv/.core

.venv/.dev: pyproject.toml | $(BIN)/python
	$(NOTE_ON_CUDA)
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/.core .venv/.docs .venv/.teach .venv/.lessons
