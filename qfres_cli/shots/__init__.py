"""How many shots each patch gets, and how counts are corrected."""
