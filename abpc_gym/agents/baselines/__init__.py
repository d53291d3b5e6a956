"""The controllers that ABPC and RL are compared with."""
