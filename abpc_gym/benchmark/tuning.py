"""``python -m abpc_gym.benchmark.tuning`` is another name for ``python -m abpc_gym.tuning``."""

import runpy

if __name__ == "__main__":
    runpy.run_module("abpc_gym.tuning", run_name="__main__")
