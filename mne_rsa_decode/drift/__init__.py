"""Checking whether drift removal moves information in time."""
