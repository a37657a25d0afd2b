"""Results as JSON, words, pictures and pages."""
