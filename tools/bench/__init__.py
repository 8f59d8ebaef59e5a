"""`volition bench`: the real loop in a process of its own, timed from outside its core."""
