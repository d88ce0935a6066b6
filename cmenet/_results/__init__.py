"""Fitted models: prediction, files, description, inference and plots."""
