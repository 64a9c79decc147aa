"""`cognss plan`: one obstructed user through the day, or a fleet of placed users."""
