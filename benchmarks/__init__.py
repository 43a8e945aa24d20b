"""Speed and accuracy beside other libraries. `make bench` and `make leaderboard` run them."""

import warnings

# braindecode asks MNE for a montage by its old name when it is imported.
warnings.filterwarnings("ignore", "Montage name", FutureWarning)
