"""Calls, their coding as two-level markers, and the store that holds them."""
