"""Scans of all pairs: two kinds of job, one grid of tiles, and one driver."""
