"""From a study and options to a model, for the estimators and the command alike."""
