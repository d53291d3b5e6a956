"""The ``abpc-gym`` command."""

import os
import sys
import warnings

from abpc_gym.cli.console import print_warning, spell_out_what_cannot_be_encoded

_LISTS = ("--agents", "--scenarios", "--inputs", "--outputs")


def spread_lists(arguments: list[str]) -> list[str]:
    """Turn ``--agents a b`` into ``--agents a --agents b``, the only form of a list that Typer reads."""
    spread: list[str] = []
    option = None
    for argument in arguments:
        if argument.startswith("--") or argument == "-h":
            option = next((name for name in _LISTS if argument.partition("=")[0] == name), None)
        elif option and spread[-1] != option:
            spread.append(option)
        spread.append(argument)
    return spread


def main(arguments: list[str] | None = None) -> None:
    """Run the command. A mistake of the user's ends it with one message and status 2."""
    from abpc_gym.cli.commands import app

    os.environ.setdefault("MPLBACKEND", "Agg")
    sys.path.append(os.getcwd())  # for module:factory
    spell_out_what_cannot_be_encoded()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)  # ours qualify the numbers, so they are always shown
            warnings.showwarning = print_warning
            app(spread_lists(sys.argv[1:] if arguments is None else arguments), prog_name="abpc-gym")
    except (ValueError, TypeError, ImportError, OSError) as error:
        if os.environ.get("ABPC_GYM_TRACEBACK"):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
