"""``python -m abpc_gym.tuning AGENT [PROBLEM ...]`` tunes a built-in agent again."""

import sys

from abpc_gym.tuning.shipped import main

if __name__ == "__main__":
    main(*sys.argv[1:])
