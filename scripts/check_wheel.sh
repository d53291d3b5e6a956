#!/usr/bin/env bash
# Install a built wheel, then a git URL, outside the checkout with the core dependencies alone, and use each.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel -q --no-deps -w dist "$root"
for source in dist/*.whl "git+file://$root"; do
    venv/bin/pip install -q "$source"
    venv/bin/python -c "import importlib.util as u; assert not u.find_spec('torch')"
    venv/bin/abpc-gym compare ABPC-Hammerstein-v0 --agents abpc ppo
    venv/bin/abpc-gym paper E1
    ls venv/lib/*/site-packages/abpc_gym/play/{static/main.js,templates/replay.py.jinja} > /dev/null
    venv/bin/pip uninstall -q -y abpc-gym
    rm -r results
done
