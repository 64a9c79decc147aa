"""Integer ambiguities: search, validation, holding and release."""
