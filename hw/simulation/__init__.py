"""The simulated patient: their behaviour, and the EEG that it makes."""
