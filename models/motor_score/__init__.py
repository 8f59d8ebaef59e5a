"""For research: a motor score estimated from resting EEG."""
