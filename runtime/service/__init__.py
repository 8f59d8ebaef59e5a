"""The device's service: the patient's visit, the ways to start it, and housekeeping."""
