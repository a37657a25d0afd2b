"""Patches to quantum states, and outcomes back to samples."""
