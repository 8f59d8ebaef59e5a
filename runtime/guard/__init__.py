"""The guard: a small process that owns the stimulator, and checks everything that the loop asks.

`rules.py` decides and `__main__.py` acts. `client.py` is the loop's end of the socket between them,
and `safe_off.py` switches off when both have failed. Nothing here imports numpy.
"""

# The guard's answers to a lease. They are encoded once, since one is sent on every tick.
ON, OFF = b'{"on": true}', b'{"on": false}'
CLOSED = b'{"closed": true}'  # its last packet, if it has switched off and released the stimulator
PACKET_BYTES = 16384
