"""The matrix of all effects, which is never built."""
