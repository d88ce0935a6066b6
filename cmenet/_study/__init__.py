"""The samples of one analysis with all that is known of them, joined once."""
