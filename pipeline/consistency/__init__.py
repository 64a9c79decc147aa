"""Checks each receiver's observables against each other and against the orbits, and mends what is certain."""

from cognss.pipeline.consistency.stage import Consistency, warm_up

__all__ = ["Consistency", "warm_up"]
