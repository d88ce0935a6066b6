"""The kinds of interaction that are searched, and how an accepted one is described."""
