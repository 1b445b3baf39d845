"""Learning a LowRankDPP."""
