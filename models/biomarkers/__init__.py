"""Measures of recovery, from EEG. docs/reference/biomarkers.md defines each."""
