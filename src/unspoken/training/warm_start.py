"""Starting from another model's weights, which is not the same as resuming its run."""

from unspoken.channels import channel_key
from unspoken.config import essentials
from unspoken.errors import UnspokenError, listing
from unspoken.training.checkpoint import Checkpoint, check_backbone, stored_layout
from unspoken.training.method import Method

# These decide what the stored state means.
_SAME = (
    *("data.class_path", "data.scaling", "data.alignment", "data.remove_blinks"),
    *("model.class_path", "model.network", "model.backbone", "model.transform"),
)


def start_from(method: Method, source: Checkpoint) -> bool:
    """Load the source's weights and fitted steps into `method`. Returns whether the head had to be left new."""
    _check_compatible(method, source)
    state = dict(source["state_dict"])
    before, now = stored_layout(source).classes, method.data.layout.classes
    new_head = before != now
    if new_head and set(before) == set(now):
        raise UnspokenError(
            f"finetune.source has the same classes in another order. Set dataset.classes to [{', '.join(before)}]."
        )
    if new_head:
        fresh = method.model.state_dict()
        state.update({name: fresh[name] for name in method.model.layer_groups().get("head", [])})
    try:
        method.model.restore_state(state)
    except RuntimeError as error:
        reason = str(error).splitlines()[1:2] or [str(error)]
        raise UnspokenError(
            f"finetune.source does not fit this model: {reason[0].strip()[:200]} "
            "Use the source's method file and options, and trials or windows of the same length."
        ) from error
    method.data.load_state_dict(source["data_state"])
    return new_head


def _check_compatible(method: Method, source: Checkpoint) -> None:
    theirs, ours = essentials(source["config"]), essentials(method.config)
    for key in _SAME:
        if theirs.get(key) != ours.get(key):
            raise UnspokenError(
                f"finetune.source was trained with {key}={theirs.get(key)}, but here it is {ours.get(key)}."
            )
    check_backbone(method, source)
    before, now = stored_layout(source), method.data.layout
    if [channel_key(name) for name in before.channels] != [channel_key(name) for name in now.channels]:
        raise UnspokenError(
            f"finetune.source was trained on the channels {listing(before.channels, 70)}, but the data has "
            f"{listing(now.channels, 70)}. Choose the same, in that order, with data.preprocessing.channels."
        )
    if before.sfreq != now.sfreq:
        raise UnspokenError(
            f"finetune.source was trained at {before.sfreq:g} Hz, but the data is at {now.sfreq:g} Hz. "
            f"Set --data.preprocessing.resample={before.sfreq:g}."
        )
