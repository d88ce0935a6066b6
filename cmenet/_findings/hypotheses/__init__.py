"""The kinds of interaction that are searched. Each is a subclass of `Hypotheses` in a file here."""
