"""How many shots each patch gets, and how its counts become an estimate."""
