"""A run's predictions for trials that its models did not learn from, as sequences need them."""

import pandas as pd

from unspoken.io.discover import natural_key
from unspoken.runs.folder import RunFolder


def held_out_rows(folder: RunFolder, strategy: str | None = None) -> pd.DataFrame:
    """Each test trial once, by recording and by its place in that. `strategy` chooses among those of `loso`."""
    rows = folder.predictions()
    if "strategy" in rows:
        rows = rows[rows["strategy"] == strategy]
    if rows.empty:
        return rows
    rows = rows.drop_duplicates(["subject", "trial"])  # of a repeated cross-validation, the first
    keys = [natural_key(trial) for trial in rows["trial"]]
    return rows.iloc[sorted(range(len(keys)), key=keys.__getitem__)].reset_index(drop=True)
