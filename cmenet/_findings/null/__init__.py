"""The null model: all that explains a trait with no interaction."""
