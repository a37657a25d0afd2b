"""Compiling for a device, and the jobs, queues and checkpoints of backends that run every shot."""
