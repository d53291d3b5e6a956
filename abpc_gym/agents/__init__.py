"""Everything with ``predict(observation)``: ABPC, the baselines, and RL policies with their training."""
