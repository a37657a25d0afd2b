"""What every layer shares: signals, geometry, tiling, limits, safe writes and wording."""
