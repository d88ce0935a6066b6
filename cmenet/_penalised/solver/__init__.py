"""Stationary points of the objective, and their certificates."""
