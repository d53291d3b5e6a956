"""The hint for an agent that returns inputs in the plant's units, where actions from −1 to 1 are wanted."""

_OFTEN_CLIPPED = 0.05
"""A share of the steps. It is low, since feedback in the wrong units drives a plant to where few are clipped."""


def units_hint(name: str, clipped_share: float) -> str:
    """Return the hint, or nothing if few of the agent's actions were out of range."""
    if clipped_share <= _OFTEN_CLIPPED:
        return ""
    return (
        f"{'Most' if clipped_share > 0.5 else 'Many'} actions of {name} ({clipped_share:.0%}) lie beyond ±1, and were "
        "clipped. Does it return inputs in the plant's units?"
    )
