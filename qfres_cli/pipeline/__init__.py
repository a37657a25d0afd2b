"""Drive chunks of patches through the steps. Nothing here knows a file format or a terminal."""
