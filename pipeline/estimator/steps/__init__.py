"""One epoch of a group of users, through all stages: each alone, then together, then what is kept of it."""
