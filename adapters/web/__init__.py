"""Pages for people and metrics for machines: the report of a replay, and the view of a running service."""
