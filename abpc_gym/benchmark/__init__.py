"""Rollouts, scenarios, stored episodes and their statistics."""
