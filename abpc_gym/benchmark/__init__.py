"""Rollouts, comparisons, their statistics, their stored results and their report."""
