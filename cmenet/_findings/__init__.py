"""Pairs whose interaction stands against the best additive model. See docs/findings.md."""
