"""Compiling for a device, and the jobs and checkpoints of backends that run every shot."""
