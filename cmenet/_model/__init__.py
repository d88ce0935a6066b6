"""The statistical model: penalty, families and response."""
