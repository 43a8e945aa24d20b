"""LightningDataModules: they turn trials into examples."""
