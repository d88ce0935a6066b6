"""The choice of the penalty and of the model."""
