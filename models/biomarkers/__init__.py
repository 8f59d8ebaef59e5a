"""Measures of recovery, from EEG. docs/biomarkers.md defines each."""
