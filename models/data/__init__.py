"""Recordings, their labelled trials, and the windows that training cuts from them."""
