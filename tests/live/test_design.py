from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from unspoken import UnspokenError
from unspoken.live.design import Design
from unspoken.live.quality import channel_quality


@given(st.integers(2, 16), st.integers(1, 40))
def test_every_block_is_short_and_balanced(n_words, trials):
    words = tuple(f"w{at}" for at in range(n_words))
    blocks = Design(words, trials).blocks(np.random.default_rng(0))
    assert Counter(word for block in blocks for word in block) == dict.fromkeys(words, trials)
    for block in blocks:
        assert len(block) <= max(n_words, 10)
        assert Counter(block) == dict.fromkeys(words, len(block) // n_words)


def test_a_place_in_a_block_says_nothing_of_the_word():
    blocks = np.array(Design(("yes", "no"), 3000).blocks(np.random.default_rng(0)))
    np.testing.assert_allclose((blocks == "yes").mean(axis=0), 0.5, atol=0.05)


@given(st.floats(0.25, 10), st.floats(0.5, 3), st.floats(0.1, 2), st.integers(0, 99))
def test_the_audits_rest_lies_within_the_rest(duration, delay, jitter, seed):
    design = Design(("yes", "no"), duration=duration, delay=delay, jitter=jitter)
    phases, (start, end) = design.phases(np.random.default_rng(seed)), design.rest_period
    assert -phases["rest"] - phases["cue"] - phases["delay"] < start < end < -phases["cue"] - phases["delay"]
    assert end - start == pytest.approx(duration, abs=1e-5)


@pytest.mark.parametrize("word", ["yes", "", "a\tb", "a\nb", "n/a", "BAD_x", "bad word"])
def test_a_word_that_would_be_misread_is_refused(word):
    with pytest.raises(UnspokenError, match="word"):
        Design(("yes", word))


def test_quality_names_each_fault_and_ignores_an_offset():
    signals = 20 * np.random.default_rng(0).normal(size=(7, 512)) + 4000
    signals[1] = 4000
    signals[2] *= 10
    signals[3] += 80 * np.sin(2 * np.pi * 60 * np.arange(512) / 256)
    signals[4, 5] = signals[:, 100] = np.nan
    found = channel_quality(signals, list("abcdefg"), 256)
    assert [channel.status for channel in found] == ["good", "flat", "noisy", "mains", "missing", "good", "good"]
    assert found[0].microvolts == pytest.approx(20 * np.sqrt(39 / 128), rel=0.2)
