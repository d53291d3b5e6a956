"""Dictionaries for ``kernel=``, beyond the names ``"unitary"``, ``"linear"``, ``"polynomial"`` and ``"rbf"``."""

from abpc_gym.control.abpc.kernels import RBF, Custom, Polynomial

__all__ = ["RBF", "Custom", "Polynomial"]
