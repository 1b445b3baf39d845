"""Diverse results from embeddings and relevance scores, with nothing to learn."""

from dkdpp.embeddings.selection import Picks, diversify

__all__ = ["Picks", "diversify"]
