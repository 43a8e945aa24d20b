"""Whether two signals hold the same samples.

Different trials have much in common: hum, drift, an amplifier's step, an evoked response. So both signals are whitened
first, and must agree in more independent ways than any such thing has.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage

ORDER = 8  # of the whitening filter; enough for drift, hum and the spectrum's slope
_FLOOR = 1e-7  # of the power; whitening must not raise float32's rounding to the level of the signal
_SAME = 0.99  # correlation; leaves room for a copy that was saved with coarser steps
_LEAST_FREEDOM = 24  # independent values; so many reach `_SAME` by chance once in 10**20
_COHERENT = 0.85
_LEAST_BINS = 8  # twice the width of a pure tone
_LEAST_EVIDENCE = 25  # nats against chance, roughly
_CLOSER = 4  # how many times closer a copy must be than the other trials of its class
_UNRELATED = 0.1  # the share of power that those must leave unexplained
_SPIKE = 5  # times the 80th percentile


def is_copy(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two signals `(n_channels, n_times)` are one, but for each channel's gain and offset, and rounding."""
    if first.shape != second.shape or first.shape[1] <= 2 * ORDER or abs(likeness(first, second)) < 0.9:
        return False
    steps = steps_of(np.array([first, second], dtype=np.float64))
    return _agree_in_time(*whiten(steps, fit_whitening(steps)))


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two signals' steps from sample to sample: enough to check an overlap that a file states."""
    steps = steps_of(np.array([first, second], dtype=np.float64))
    return float(np.prod(_unit(steps.reshape(2, -1)), axis=0).sum())


def share_samples(
    first: np.ndarray, second: np.ndarray, lag: int, others: Sequence[np.ndarray], expected: bool = False
) -> bool:
    """Whether `second`, begun `lag` samples after `first`, repeats it: also re-referenced, or only in one band.

    `others` are unrelated trials of the class of `first`. What they repeat too is a response, not a copy.
    A pair that is `expected`, as its neighbours are copies, was not picked from millions and needs less evidence.
    """
    steps = steps_of(np.array([first, second, *others], dtype=np.float64))
    for view in _references(steps):
        white = whiten(view, fit_whitening(view[:2]))
        length = white.shape[2] - abs(lag)
        own, rest = white[0, :, max(lag, 0) :][:, :length], white[1:, :, max(-lag, 0) :][..., :length]
        if length < ORDER:
            return False
        if _agree_in_time(own, rest[0]) or _evidence_in_a_band(own, rest) > _LEAST_EVIDENCE / (1 + 2 * expected):
            return True
    return False


def steps_of(signals: np.ndarray) -> np.ndarray:
    """The change from sample to sample; zero around NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(signals)
    steps[~np.isfinite(steps)] = 0
    return steps


def fit_whitening(steps: np.ndarray) -> np.ndarray:
    """The weights that predict a step from the `ORDER` before it, fitted to every channel of every signal."""
    rows = _unit(steps.reshape(-1, steps.shape[-1])[:, :1024].astype(np.float64))
    lagged = np.lib.stride_tricks.sliding_window_view(rows, ORDER + 1, axis=1).reshape(-1, ORDER + 1)
    products = lagged.T @ lagged
    return np.linalg.solve(products[:-1, :-1] + (_FLOOR * products[0, 0] or 1) * np.eye(ORDER), products[:-1, -1])


def whiten(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What the weights fail to predict. It is `ORDER` samples shorter, and shared samples stay shared."""
    white = steps[..., ORDER:].copy()
    for at, weight in enumerate(weights.astype(steps.dtype)):
        white -= weight * steps[..., at : at - ORDER]
    return white


def _references(steps: np.ndarray) -> Iterator[np.ndarray]:
    """As given, and against the average, which any other reference leaves as it is."""
    yield steps
    if steps.shape[1] > 1:
        yield steps - steps.mean(axis=1, keepdims=True)


def _agree_in_time(first: np.ndarray, second: np.ndarray) -> bool:
    pair = np.array([first, second])
    limits = _usual_size(pair)
    pair = _unit(np.clip(pair, -limits, limits))
    live = pair.any(axis=2).all(axis=0)
    agree = np.abs((pair[0] * pair[1]).sum(axis=1)) > _SAME
    if 2 * agree.sum() < max(1, live.sum()):
        return False
    shared = _unit(first[agree] / limits[0, agree])
    n_frequencies = np.median(_spread(np.abs(fft.rfft(shared)) ** 2))
    n_sources = np.sum(np.linalg.eigvalsh(shared @ shared.T) > 1e-3)
    return bool(n_frequencies >= 3 and 2 * n_frequencies * n_sources >= _LEAST_FREEDOM)


def _evidence_in_a_band(first: np.ndarray, rest: np.ndarray) -> float:
    """A filter turns and scales each frequency alike on all channels, so their pattern there stays the same."""
    signals = np.array([first, *rest])
    if signals.shape[2] < 4 * _LEAST_BINS:
        return 0
    calm = (np.abs(signals[:2]) <= _SPIKE * _usual_size(signals[:2])).all(axis=(0, 1))
    spectra = fft.rfft(signals * (calm * np.hanning(signals.shape[2]))).swapaxes(1, 2)
    patterns = _unit(spectra[:2]).reshape(-1, spectra.shape[2])
    powers, axes = np.linalg.eigh((patterns.conj().T @ patterns).real)
    patterns = _unit(spectra @ (axes / np.sqrt(np.abs(powers) + (1e-3 * powers[-1] or 1))))
    # A click, a step or the flank of a tone has one pattern at all frequencies. It agrees with itself two bins on.
    compared = np.array([patterns[1], np.roll(patterns[0], 2, axis=0), *patterns[2:]])
    coherence = np.abs(ndimage.uniform_filter1d((compared * patterns[0].conj()).sum(axis=2), 3))
    best = 0.0
    for (band,) in ndimage.find_objects(ndimage.label(coherence[0] > _COHERENT)[0]):
        if band.stop - band.start < _LEAST_BINS:
            continue
        pair, itself, *others = np.maximum(1 - coherence[:, band] ** 2, 1e-3)
        if not others or np.median(others) > max(_CLOSER * np.median(pair), _UNRELATED):
            n_sources = _spread(np.linalg.eigvalsh(patterns[0, band].conj().T @ patterns[0, band]))
            # Under the taper every second bin is independent. Of one source only the steadiness of the phase counts.
            best = max(best, (n_sources - 0.5) * np.log(itself / pair).sum() / 2)
    return best


def _usual_size(signals: np.ndarray) -> np.ndarray:
    rank = int(0.8 * signals.shape[-1])
    return np.partition(np.abs(signals), rank)[..., rank, None]


def _spread(powers: np.ndarray) -> np.ndarray:
    """Over how many equal parts the power would be as spread out."""
    return powers.sum(axis=-1) ** 2 / (powers**2).sum(axis=-1)


def _unit(rows: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(norms > 0, norms, 1)
