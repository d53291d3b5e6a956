"""How the rendering and the plots both mark a signal: its name, its unit and its bounds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from abpc_gym.envs.interface import Channel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BOUND_COLOUR = "#B3261E"


def literal(text: str) -> str:
    """Keep Matplotlib from reading a user's text as mathematics, or hiding it for a leading underscore."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def symbols(letter: str, count: int) -> list[str]:
    """Return a symbol for each channel of a signal."""
    return [f"${letter}_{{{index + 1}}}$" if count > 1 else f"${letter}$" for index in range(count)]


def labels(channels: Sequence[Channel], letter: str, count: int, form: str = "{}", unnamed: str = "{}") -> list[str]:
    """Return each channel's name, or else its symbol put into ``unnamed``, in ``form`` and followed by its unit."""
    found = []
    for (name, unit), symbol in zip(channels or [Channel()] * count, symbols(letter, count), strict=True):
        text = form.format(literal(name) if name else unnamed.format(symbol))
        found.append(f"{text} ({literal(unit)})" if unit else text)
    return found


def bounds_in_view(low: float, high: float, bottom: float, top: float) -> list[float]:
    """Return the bounds to show with a signal from ``bottom`` to ``top``.

    One that it keeps clear of by more than its own range is left out, since showing that would flatten the signal.
    """
    height = top - bottom
    shown = []
    if low >= bottom - height:
        shown.append(low)
    if high <= top + height:
        shown.append(high)
    return shown


def shade_beyond(panel: "Axes", low: float, high: float) -> None:
    """Draw an output's bounds on a finished panel, and shade what lies beyond them."""
    bottom, top = panel.get_ylim()
    shown = bounds_in_view(low, high, bottom, top)
    margin = 0.06 * (max([top, *shown]) - min([bottom, *shown]))
    bottom, top = min([bottom, *(each - margin for each in shown)]), max([top, *(each + margin for each in shown)])
    for bound, edge in ((low, bottom), (high, top)):
        if bound in shown:
            panel.axhline(bound, color=BOUND_COLOUR, lw=1, ls=":", label="bound")
            panel.axhspan(bound, edge, color=BOUND_COLOUR, alpha=0.07, lw=0)
    panel.set_ylim(bottom, top)
