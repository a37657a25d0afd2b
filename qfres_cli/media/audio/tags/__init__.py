"""Metadata: read it, make it true of the resampled audio, and write it or name what is lost."""
