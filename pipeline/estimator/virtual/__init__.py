"""Virtual bases: the reference moved to any place, less the errors that the fleet has measured."""
