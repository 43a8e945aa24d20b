"""Accuracy by band, and the mark of muscle: a score that only high frequencies at the rim of the scalp carry."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft

from unspoken.audit.control import STRICT_ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment, Score, scope
from unspoken.channels import channel_positions
from unspoken.errors import UnspokenError
from unspoken.preprocessing.filters import Preprocessing, keep_channels
from unspoken.trials import Trials

Band = tuple[float, float]

_EDGES = (0, 4, 8, 13, 20, 30, np.inf)
_MUSCLE_HZ = 20
_RIM_DEGREES = 80  # from the vertex; the ring through Fpz, T7 and Oz lies at about 90


def bands_control(audited: Experiment, steps: list[Preprocessing]) -> Control:
    """`steps` have been applied to the trials; what they filtered out is not tested.

    Six bands cost six cross-validations. So a quick stand-in looks first, and the method only if that suggests muscle.
    """
    bands = [band for band in pairwise(_EDGES) if _holds(audited.trials, steps, band)]
    if len(bands) < 2:
        return not_run("The trials are too short, or filtered too narrowly, to hold two bands.")
    some = audited.on_some_folds()
    try:
        if audited.saves_work:
            control = _by_band(some.with_stand_in(), bands, f", with a tangent-space classifier{scope(some, audited)}")
            if control.status == "passed":
                return control
        control = _by_band(some, bands, scope(some, audited))
    except UnspokenError as error:
        return not_run(f"The method could not be fitted to one band. {error}")
    if control.status == "passed":
        return control
    place = _locate(some)
    return Control(place.status, f"{control.finding} {place.finding}", control.figures | place.figures)


def _by_band(experiment: Experiment, bands: list[Band], how: str) -> Control:
    """Flagged if only the bands of muscle hold the class."""
    experiment.refits.countdown.expect(len(bands) * len(experiment.folds))
    scores = {band: replace(experiment, trials=band_limited(experiment.trials, band)).score for band in bands}
    figures = {_name(band): score.accuracy for band, score in scores.items()}
    listed = ", ".join(f"{name} {accuracy:.2f}" for name, accuracy in figures.items())
    finding = f"Balanced accuracy by band{how}: {listed}."
    best = max(scores.values(), key=lambda score: score.lead)
    low_lead = max((score.lead for band, score in scores.items() if band[1] <= _MUSCLE_HZ), default=0)
    if best.binomial_p > STRICT_ALPHA / len(bands) or low_lead >= best.lead / 2:
        return Control("passed", finding, figures)
    return Control("flagged", f"{finding} Only frequencies above {_MUSCLE_HZ} Hz carry the score.", figures)


def band_limited(trials: Trials, band: Band) -> Trials:
    """Remove the rest of the spectrum outright: a method with a filter bank would undo a mere attenuation."""
    cosines = fft.dct(trials.signals, norm="ortho")
    cosines *= _terms(trials, band)
    return replace(trials, signals=fft.idct(cosines, norm="ortho", overwrite_x=True))


def rim_and_centre(channels: tuple[str, ...]) -> tuple[list[int], list[int]]:
    """The indices of the outer electrodes and of the inner ones. One without a known position is in neither."""
    middle = channel_positions(["Fpz", "T7", "T8", "Oz"]).mean(axis=0)
    rays, vertex = channel_positions(channels) - middle, channel_positions(["Cz"])[0] - middle
    degrees = np.degrees(np.arctan2(np.linalg.norm(np.cross(rays, vertex), axis=1), rays @ vertex))
    return np.flatnonzero(degrees > _RIM_DEGREES).tolist(), np.flatnonzero(degrees <= _RIM_DEGREES).tolist()


def _locate(audited: Experiment) -> Control:
    rim, centre = rim_and_centre(audited.trials.channels)
    if 2 * len(rim + centre) <= len(audited.trials.channels):
        return not_run("Muscle cannot be ruled out, since the electrodes' positions are unknown.")
    if not rim:
        return Control("passed", "No electrode is at the rim of the scalp.")
    if not centre:
        return Control("flagged", "All electrodes are at the rim of the scalp, so this is likely muscle.")
    high = band_limited(audited.trials, (_MUSCLE_HZ, np.inf))

    def score(channels: list[int]) -> Score:
        return replace(audited, trials=keep_channels(high, channels)).score

    try:
        outer, inner = score(rim), score(centre)
    except UnspokenError as error:
        return not_run(f"Muscle cannot be ruled out, since the method cannot take part of the electrodes. {error}")
    finding = f"There the rim of the scalp scores {outer.accuracy:.2f} and its centre {inner.accuracy:.2f}"
    figures = {"rim": outer.accuracy, "centre": inner.accuracy}
    if outer.binomial_p <= STRICT_ALPHA and inner.lead < outer.lead * 2 / 3:
        return Control("flagged", f"{finding}, so this is likely muscle.", figures)
    return Control("passed", f"{finding}.", figures)


def _terms(trials: Trials, band: Band) -> np.ndarray:
    """Which terms of the cosine transform lie in the band."""
    hertz = np.arange(trials.n_times) * trials.sfreq / (2 * trials.n_times)
    return (hertz >= band[0]) & (hertz < band[1])


def _holds(trials: Trials, steps: list[Preprocessing], band: Band) -> bool:
    passed = [step.band for step in steps if step.band]
    overlaps = all((low or 0) < band[1] and band[0] < (high or np.inf) for low, high in passed)
    return overlaps and _terms(trials, band).sum() >= 3


def _name(band: Band) -> str:
    return f"above {band[0]:g} Hz" if band[1] == np.inf else f"{band[0]:g}-{band[1]:g} Hz"
