"""Learning: the fit loop, the update rules, and the pass over the data."""
