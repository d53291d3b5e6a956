"""Printing on any console. Windows encodes redirected output in a code page that has no ∞, → or Greek letters."""

import codecs
import io
import sys
from typing import Any

_SPELLINGS = {
    "∞": "inf",
    "→": "->",
    "−": "-",
    "–": "-",
    "×": "x",
    "µ": "u",
    "≥": ">=",
    "≤": "<=",
    "…": "...",
    "±": "+/-",
}
_HANDLER = "abpc_gym.spell_out"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    characters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(each) or ascii(each)[1:-1] for each in characters), error.end


codecs.register_error(_HANDLER, _spell_out)


def spell_out_what_cannot_be_encoded() -> None:
    """Make standard output and error write such characters in ASCII, in place of raising."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_printed(text: str) -> str:
    """Return a text as standard output will write it, so that a table can measure it."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def print_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    """Show a warning as one line, without the place in our code that raised it."""
    print(f"Warning: {message}", file=sys.stderr)
