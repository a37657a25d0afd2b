"""The measurements behind the figures in the manual and in the source."""
