"""Float ambiguities, and the positions of users at rest, over time."""
