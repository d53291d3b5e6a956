"""``python -m abpc_gym`` is ``abpc-gym``."""

from abpc_gym.cli import main

if __name__ == "__main__":
    main()
