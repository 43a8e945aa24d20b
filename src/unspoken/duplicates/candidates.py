"""The few pairs of trials that may share samples, found without comparing all with all.

Each trial is described by words of sign bits, and sorting brings equal words together. Words along time find exact
samples at any lag. Words along frequency find filtered copies. The words grow with the logarithm of the number of
trials, so that the pairs that meet by chance grow no faster than the trials.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import fft

from unspoken.duplicates.comparison import ORDER, fit_whitening, steps_of, whiten

_WORDS_A_TRIAL = 64  # along time; an overlap of a tenth then has six of them
_MOST_BINS = 256
_BLOCK_SAMPLES = 2**17
_FITTED_TRIALS = 32
_MIX = np.uint64(0x9E3779B97F4A7C15)

# From whitened rows (n_trials, n_rows, n_times) to the words, and each one's trial and sample.
_Describe = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]


def candidate_pairs(signals: np.ndarray, index: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Rows of (trial, later trial, samples by which the second lags) among `index`, the likeliest first."""
    if len(index) < 2 or signals.shape[2] < 3 * ORDER or not len(channels):
        return np.zeros((0, 3), dtype=np.int64)
    size = int(np.ceil(np.log2(len(index))))
    # A channel's signs outlast its gain, and those of a difference of channels outlast the reference.
    views = [np.eye(len(channels), dtype=np.float32)]
    views += [np.diff(views[0], axis=0)] if len(channels) > 1 else []
    found: list[np.ndarray] = []
    for view in views:
        describers = partial(_along_time, n_bits=min(28 + size, 56)), partial(_along_frequency, n_bits=16 + size)
        found += _matches(signals, index, channels, view, describers)
    span = 2 * signals.shape[2]
    first, second, lag = np.hstack(found)
    codes, votes = np.unique((first * len(signals) + second) * span + lag + span // 2, return_counts=True)
    pairs, lag = np.divmod(codes[np.argsort(-votes, kind="stable")], span)
    return np.column_stack([*np.divmod(pairs, len(signals)), lag - span // 2])


def _matches(
    signals: np.ndarray, index: np.ndarray, channels: np.ndarray, view: np.ndarray, describers: tuple[_Describe, ...]
) -> Iterator[np.ndarray]:
    """Of many trials with one word only neighbours are paired, which links them all at a linear cost."""
    weights = fit_whitening(view @ steps_of(signals[np.ix_(index[:: len(index) // _FITTED_TRIALS + 1], channels)]))
    described: list[list[tuple[np.ndarray, ...]]] = [[] for _ in describers]
    step = max(1, _BLOCK_SAMPLES // (len(channels) * signals.shape[2]))
    for start in range(0, len(index), step):
        white = whiten(view @ steps_of(signals[np.ix_(index[start : start + step], channels)]), weights)
        for describe, blocks in zip(describers, described, strict=True):
            words, trials, samples = describe(white)
            blocks.append((words, index[start + trials].astype(np.int32), samples.astype(np.int32)))
    while described:
        words, trials, samples = map(np.concatenate, zip(*described.pop(), strict=True))
        order = np.argsort(words, kind="stable")
        equal = np.flatnonzero(np.diff(words[order]) == 0)
        first, second = order[equal], order[equal + 1]
        pairs = np.array([trials[first], trials[second], samples[first] - samples[second]], dtype=np.int64)
        yield pairs[:, pairs[0] != pairs[1]]


def _along_time(white: np.ndarray, n_bits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A word is kept or not by its content alone, so two trials keep the same words of what they share."""
    signs = white[:, :: -(-white.shape[1] // 4)] > 0
    words, ones = _words(signs, n_bits)
    words = np.minimum(words, words ^ ones)  # the same for a signal that is upside down
    thinning = np.uint64(max(1, words.shape[1] // _WORDS_A_TRIAL))
    trials, samples = np.nonzero((words > 0) & ((words * _MIX >> np.uint64(32)) % thinning == 0))
    return words[trials, samples], trials, samples


def _along_frequency(white: np.ndarray, n_bits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bits say which of two channels leads at a frequency; no filter that treats them alike changes that."""
    spectra = fft.rfft(white * np.hanning(white.shape[2]).astype(np.float32))[..., :_MOST_BINS]
    first, second = (spectra[:, 1:], spectra[:, :-1]) if white.shape[1] > 1 else (spectra[..., 2:], spectra[..., :-2])
    words, ones = _words(first.imag * second.real > first.real * second.imag, n_bits)
    words, n_rows = words[:, ::2], np.uint64(first.shape[1])
    # What a filter leaves outside its band is much the same from bin to bin, and so in many trials.
    changes = np.bitwise_count((words ^ words >> n_rows) & ones >> n_rows)
    trials, places = np.nonzero(changes > n_bits // 6)
    return words[trials, places] * np.uint64(_MOST_BINS) + places.astype(np.uint64), trials, np.zeros_like(trials)


def _words(bits: np.ndarray, n_bits: int) -> tuple[np.ndarray, np.uint64]:
    """From `(n_trials, n_rows, n)`, a word of all rows at each place, and the word that has only ones."""
    n_trials, n_rows, n = bits.shape
    length = min(-(-n_bits // n_rows), n)
    columns = np.zeros((n_trials, n), dtype=np.uint8)
    for row in range(n_rows):
        columns |= bits[:, row].view(np.uint8) << row
    words, have = columns.astype(np.uint64), 1
    while have < length:
        more = min(have, length - have)
        words = words[:, :-more] | words[:, more:] << np.uint64(more * n_rows)
        have += more
    return words, np.uint64(2 ** (length * n_rows) - 1)
