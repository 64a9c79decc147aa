"""The real recordings: who publishes them, and how they are fetched and checked. None is in the repository."""
