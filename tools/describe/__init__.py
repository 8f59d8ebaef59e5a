"""Files, orders and devices, in words and as JSON."""
