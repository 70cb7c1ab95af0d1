"""Decoding whole epochs with one model, and what that model relies on."""
