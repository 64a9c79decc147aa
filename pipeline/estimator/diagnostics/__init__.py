"""Reads out of a solved epoch what the report and the live page show. Nothing here changes the estimator."""
