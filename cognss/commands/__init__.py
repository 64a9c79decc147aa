"""What each command does once its flags are read. None imports another; what they have in common is in `shared`."""
