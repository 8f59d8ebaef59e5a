"""The workstation's work as plain functions, behind the command line and the Python functions.

An operation prints nothing. It returns a typed result that holds its warnings, and tells its
`progress` argument how far it has come. Reports draw under matplotlib's process-wide settings, and
MNE's readers are silenced process-wide, so run such operations side by side in processes.
"""
