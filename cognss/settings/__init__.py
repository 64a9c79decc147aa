"""All that users can set by file, flag or keyword: its models, and the one check that each value gets."""
