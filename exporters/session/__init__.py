"""A session to EDF+, BIDS, EEGLAB or a table of trials."""
