"""Any scikit-learn classifier as a method: its place in a config, its fit and its file."""
