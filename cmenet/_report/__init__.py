"""Words, plots and pages, for findings with or without a penalised model."""
