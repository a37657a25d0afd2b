"""Results as error totals, JSON, pictures and pages."""
