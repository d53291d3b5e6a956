"""The playground: agents side by side in a browser, on an episode that the user disturbs while it runs."""

USUAL_TIME_LIMIT = 5.0
"""The seconds that a user's agent may take for a step."""
