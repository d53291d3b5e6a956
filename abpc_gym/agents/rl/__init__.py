"""Stable-Baselines3 policies: training them needs the ``rl`` extra, and running ours needs only NumPy."""
