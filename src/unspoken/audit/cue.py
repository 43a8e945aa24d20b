"""The mark of a response to seeing or hearing the word: a score that ends with the first 0.3 s after the cue."""

from dataclasses import replace

import numpy as np
from scipy import stats

from unspoken.audit.control import ALPHA, Control, not_run
from unspoken.audit.experiment import Experiment, scope
from unspoken.errors import UnspokenError
from unspoken.preprocessing.filters import Preprocessing, start_after_cue

_RESPONSE_SECONDS = 0.3
_LEAST_SECONDS = 0.1  # less is too little to refit on
_EARLY = f"the first {1000 * _RESPONSE_SECONDS:.0f} ms after the cue"
_ADVICE = (
    "That is probably the response to seeing or hearing the word, not to imagining it. "
    "Start the trials later, with dataset.tmin or dataset.preprocessing.crop."
)


def cue_control(audited: Experiment, preprocessing: Preprocessing) -> Control:
    """Refit on what follows that response. `preprocessing` is the method's own, which has been applied."""
    trials, whole = audited.trials, audited.score
    start = start_after_cue(trials, preprocessing)
    first = round((_RESPONSE_SECONDS - start) * trials.sfreq)
    if first <= 0:
        return Control("passed", f"The trials start {start:g} s after the cue.")
    if whole.binomial_p > ALPHA:
        return not_run("There is no score to place in time.")
    if trials.n_times - first < _LEAST_SECONDS * trials.sfreq:
        return Control("flagged", f"The trials hold hardly more than {_EARLY}. {_ADVICE}")
    some = audited.on_some_folds()
    later = replace(some, trials=replace(trials, signals=np.ascontiguousarray(trials.signals[..., first:])))
    window = (audited.config["data"].get("init_args") or {}).get("window")
    if window and round(window * trials.sfreq) > later.trials.n_times:
        later = later.with_data_options(window=None, stride=None)
    try:
        whole, late = some.score, later.score
    except UnspokenError as error:
        return not_run(f"The method cannot take the trials without {_EARLY}. {error}")
    figures = {"whole": whole.accuracy, "late": late.accuracy, "chance": whole.chance}
    finding = f"Without {_EARLY}, balanced accuracy is {late.accuracy:.2f}, against {whole.accuracy:.2f} with them"
    finding += f"{scope(some, audited)}."
    noise = stats.norm.isf(ALPHA) * np.sqrt(whole.variance + late.variance)
    if whole.accuracy - late.accuracy > noise and (late.lead < whole.lead / 3 or late.binomial_p > ALPHA):
        return Control("flagged", f"{finding} So the class shows mainly in that time. {_ADVICE}", figures)
    return Control("passed", finding, figures)
