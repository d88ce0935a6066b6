"""Error rates, power and accuracy."""
