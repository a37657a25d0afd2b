"""Questions about cost and error that take more, or less, than one run."""
