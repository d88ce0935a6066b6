"""What no trait changes: the sites, their linkage, and the columns that are formed from them."""
