"""Decoding at each time, and across times."""
