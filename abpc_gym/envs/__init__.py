"""Tasks, observations and the Gymnasium environments built from them."""
