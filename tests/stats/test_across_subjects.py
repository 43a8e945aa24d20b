"""For whom a result holds."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.predictions import run_folder, scored
from tests.report.test_page import Page
from unspoken.files import read_json
from unspoken.runs.summary import summarise_run

# Six people at 47% with three classes, of whom two carry the result.
RIGHT = dict(zip("abcdef", [10, 10, 11, 12, 20, 22], strict=True))


def summary_of(path, right, **options):
    return summarise_run(run_folder(path, scored(right, **options)))


def test_a_result_of_two_people_is_not_claimed_for_others(cli):
    across = summary_of(Path("run"), RIGHT, classes="xyz", per_class=30)["across_subjects"]
    scores = np.array(list(RIGHT.values())) / 30
    expected = stats.ttest_1samp(scores, 1 / 3)
    assert [across[key] for key in ("t", "df", "p")] == pytest.approx([expected.statistic, 5, expected.pvalue])
    assert across["effect_size"] == pytest.approx((scores.mean() - 1 / 3) / scores.std(ddof=1))
    assert not across["significant"]
    assert across == read_json(Path("run/summary.json"))["across_subjects"] | {"interval": across["interval"]}
    for text in (" ".join(cli("report", "run").out.split()), Page("run/report.html").text):
        assert "significant for these subjects" in text
        assert (
            f"Over subjects it is not significant (t(5) = {expected.statistic:.2f}, p = {expected.pvalue:.3f}, d = "
            in text
        )
        assert "2 of 6 subjects pass (Holm's p<0.05): e, f." in text


def test_one_lucky_subject_among_many_does_not_pass(tmp_path):
    summary = summary_of(tmp_path, {"lucky": 8} | dict.fromkeys("abcdefghijk", 5))
    assert summary["significance"]["subjects"]["lucky"]["balanced_accuracy"]["significant"]
    assert summary["across_subjects"]["p_by_subject"]["lucky"] == pytest.approx(12 * stats.binom.sf(15, 20, 0.5))
    assert summary["across_subjects"]["n_significant"] == 0


@pytest.mark.parametrize(
    ("right", "test", "significant"),
    [([9], None, False), ([10] * 6, "sign test", True), ([10] * 2, "sign test", False), ([1, 2, 1], "t-test", False)],
    ids=["one subject", "all perfect", "too few", "below chance"],
)
def test_edges(tmp_path, right, test, significant):
    across = summary_of(tmp_path, dict(zip("abcdef", right, strict=False)))["across_subjects"]
    assert (across["test"], across["significant"]) == (test, significant)


def test_a_comparison_names_its_test(cli):
    first, second = [5, 6, 7, 5], [8, 10, 10, 8]
    for name, right in {"a": first, "b": second}.items():
        run_folder(Path(name), scored(dict(zip("wxyz", right, strict=True))))
    out = " ".join(cli("report", "a", "b", "--output=both").out.split())
    assert stats.ttest_rel(second, first).statistic == pytest.approx(13)
    assert "(paired t-test, t(3) = 13.00, p < 0.001, d = 6.50)" in out
    assert "4 of 4" in out
    (row,) = pd.read_csv("both/report/differences.csv").itertuples()
    assert (row.t, row.df, row.effect_size) == pytest.approx((13, 3, 6.5))


def test_repeats_keep_the_spread_of_a_single_one(tmp_path):
    """Averaged, these two repeats would give every subject nearly the same score."""
    rights = [[5, 9, 6, 9], [9, 5, 9, 5]]
    rows = [scored(dict(zip("wxyz", right, strict=True)), repeat=at) for at, right in enumerate(rights, 1)]
    summary = summarise_run(run_folder(tmp_path, pd.concat(rows)))
    scores = np.array(rights) / 10
    error = np.sqrt(scores.var(axis=1, ddof=1).mean() / 4)
    assert summary["across_subjects"]["t"] == pytest.approx((scores.mean() - 0.5) / error)
    low, _ = summary["significance"]["overall"]["balanced_accuracy"]["over_subjects"]
    assert low == pytest.approx(scores.mean() - stats.t.ppf(0.975, 3) * error)
