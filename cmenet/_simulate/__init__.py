"""Panels and traits with a known truth."""
