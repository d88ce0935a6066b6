"""What an effect is, which are in scope, and their columns."""
