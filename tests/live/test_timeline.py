"""Streams as real programs stamp them: by the device's clock, or as chunks or single samples arrive."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.io.exports import sent_in_bursts
from unspoken.live.timeline import Timeline

SFREQ, N_TIMES = 256, 256 * 40
SETTLED = slice(SFREQ, -SFREQ)  # late samples at the very end count as lost, since nothing follows to clear them


def placed(stamps, chunk=7):
    timeline = Timeline(SFREQ)
    parts = [timeline.place(stamps[at : at + chunk]) for at in range(0, len(stamps), chunk)]
    timeline.interrupt()
    numbers, times = map(np.concatenate, zip(*parts, timeline.place(np.zeros(0)), strict=True))
    assert len(numbers) == len(stamps)
    return numbers, times


def stamped(kind, numbers, seed, rate=SFREQ):
    """Packets of 8 samples with a few ms of delay. Every few seconds the link stalls for 0.3 s."""
    random, packets = np.random.default_rng(seed), numbers // 8
    arrivals = (np.arange(packets.max() + 1) * 8 + 7) / rate + random.exponential(0.003, packets.max() + 1)
    arrivals[50::130] += 0.3
    arrivals = 1000 + np.maximum.accumulate(arrivals)[packets]
    return arrivals - (7 - numbers % 8) / SFREQ if kind == "chunks" else arrivals + 1e-6 * (numbers % 8)


@given(st.sets(st.integers(1, 2000), max_size=30), st.sampled_from([0.99, 1, 1.01]), st.integers(1, 600))
def test_an_even_stream_shows_every_lost_sample(lost, pace, chunk):
    sent = np.setdiff1d(np.arange(2002), list(lost))
    numbers, times = placed(5000 + sent / SFREQ * pace, chunk)
    np.testing.assert_array_equal(numbers, sent)
    np.testing.assert_array_equal(times, 5000 + sent / SFREQ * pace)


@pytest.mark.parametrize("kind", ["chunks", "samples"])
@pytest.mark.parametrize("rate", [SFREQ, SFREQ * 0.995, SFREQ * 1.005])
@pytest.mark.parametrize("seed", range(3))
def test_bursts_are_no_loss_and_move_no_time(kind, rate, seed):
    sent = np.arange(N_TIMES)
    numbers, times = placed(stamped(kind, sent, seed, rate))
    np.testing.assert_array_equal(numbers[SETTLED], sent[SETTLED])
    assert np.abs(times - 1000 - sent / rate)[SETTLED].max() < 0.012


@pytest.mark.parametrize("kind", ["chunks", "samples"])
@pytest.mark.parametrize("seed", range(3))
def test_a_lost_packet_is_found_among_bursts(kind, seed):
    sent = np.delete(np.arange(N_TIMES), np.r_[2000:2008, 6000:6800])
    numbers, _ = placed(stamped(kind, sent, seed))
    assert (np.diff(numbers)[[1999, 5991]] > 1).all()
    for part in (slice(0, 1950), slice(2000, 5950), slice(5992, -SFREQ)):
        np.testing.assert_array_equal(np.diff(numbers[part]), 1)
        np.testing.assert_allclose(numbers[part], sent[part], rtol=0, atol=1)


@pytest.mark.parametrize("jump", [-500, 1e9])
def test_a_clock_that_jumps_leaves_one_bounded_hole(jump):
    stamps = 1000 + np.arange(2000) / SFREQ
    stamps[1000:] += jump
    steps = np.diff(placed(stamps)[0])
    assert np.flatnonzero(steps != 1).tolist() == [999]
    assert 1 < steps[999] <= 600 * SFREQ


@pytest.mark.parametrize("wrong", [[700], range(700, 732)], ids=["one", "a chunk"])
@pytest.mark.parametrize("error", [-900, -0.5, 0.5, 5, 1e9])
def test_a_wrong_timestamp_moves_nothing(wrong, error):
    stamps = 1000 + np.arange(2000) / SFREQ
    sent = stamps.copy()
    sent[list(wrong)] += error
    numbers, times = placed(sent)
    np.testing.assert_array_equal(numbers, np.arange(2000))
    np.testing.assert_allclose(times, stamps, rtol=0, atol=0.5 / SFREQ)


@pytest.mark.parametrize("dated_back", [True, False])
@pytest.mark.parametrize("jitter", [0.004, 0.05, 0.4])
@pytest.mark.parametrize("seed", range(2))
def test_bursts_of_a_second_are_no_loss_but_a_lost_one_is(dated_back, jitter, seed):
    stamps = 1000 + sent_in_bursts(N_TIMES, SFREQ, dated_back=dated_back, jitter=jitter, seed=seed)
    numbers, times = placed(stamps)
    np.testing.assert_array_equal(numbers, np.arange(N_TIMES))
    assert np.abs(times - 1000 - numbers / SFREQ)[12 * SFREQ :].max() < jitter / 2 + 1 / SFREQ
    stamps[np.abs(np.diff(stamps) * SFREQ - dated_back)[6000:6300].argmax() + 6001 :] += 1.5
    assert np.count_nonzero(np.diff(placed(stamps)[0]) > 1) == 1
