"""Reaching a device: over ssh, or through an exchange folder."""
