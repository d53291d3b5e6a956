"""The playground: agents side by side in a browser, on an episode that the user disturbs while it runs."""
