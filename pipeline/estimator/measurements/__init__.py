"""From observations to single differences: geometry, cycle slips and code smoothing."""
