"""The guard: a small process that owns the stimulator, and trusts the loop with nothing.

`rules.py` decides, `__main__.py` acts, and neither imports numpy. `client.py` is the loop's end.
"""

# The guard's answer to each lease. It is made once, since it is sent on every tick.
ON, OFF = b'{"on": true}', b'{"on": false}'
