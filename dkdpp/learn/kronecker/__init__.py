"""Learning a KronDPP: its grid, its starts and its update rules."""
