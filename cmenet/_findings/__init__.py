"""Interactions that stand against the best additive model. See docs/testing.md."""
