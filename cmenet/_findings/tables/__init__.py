"""From the outcome of a search to the tables that users publish."""
