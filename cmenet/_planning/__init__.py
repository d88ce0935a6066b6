"""The checked input of an analysis, with its plan of memory and its estimate of time."""
