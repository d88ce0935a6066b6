"""What no trait changes: the sites and their columns, linkage, ancestry and sex."""
