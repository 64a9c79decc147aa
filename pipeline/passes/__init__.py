"""The backward pass over a recording, and its combination with the forward one."""
