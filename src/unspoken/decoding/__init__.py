"""Trained models put to use: exporting them, and applying them to new EEG."""
