"""Given interactions, tested in a second cohort; and cohorts combined from their summaries."""
