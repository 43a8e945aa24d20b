"""The sentences on the classifier and its training."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from unspoken.report.paper.inputs import augmentation_sentences
from unspoken.report.paper.record import Record, as_call, code, in_brackets, joined, names, with_options
from unspoken.report.results import counted

# The run's note is the one place that says which weights a bare name stood for.
WEIGHTS_NOTE = re.compile(r"The .*backbone has .*?weights,? (?P<name>\S+?)\.?( |$)")
PIXELS_NOTE = "The head reads the pixels alone"

_CLASSIFIERS = {
    "logistic": "scikit-learn's logistic regression",
    "lda": "scikit-learn's linear discriminant analysis",
    "svm": "scikit-learn's support vector machine",
    "forest": "scikit-learn's random forest",
    "elm": "an extreme learning machine",
    "rvm": "fastrvm's relevance vector machine",
}
_NETWORKS = {
    "deep_cnn": ("a deep convolutional network with the order of layers, but not the sizes, of Cooney's", "cooney2019"),
    "compact_cnn": (
        "a compact convolutional network with the order of layers, but not the sizes, of Tamm's",
        "tamm2020",
    ),
    "wavelet_cnn": ("a network that adds a path of learnt spatial filters and wavelets to a linear waveform filter",),
    "mlp": ("a multilayer perceptron",),
    "lstm": ("an LSTM, read at its last step", "hochreiter1997"),
    "image_cnn": ("a small two-dimensional convolutional network",),
    "EEGNet": ("braindecode's EEGNet", "lawhern2018", "schirrmeister2017"),
    "ShallowFBCSPNet": ("braindecode's ShallowFBCSPNet", "schirrmeister2017"),
    "Deep4Net": ("braindecode's Deep4Net", "schirrmeister2017"),
}
_BACKBONES = {
    r"resnet\d": "he2016",
    "densenet": "huang2017",
    "cbramod": "wang2025",
    "labram": "jiang2024",
    "signaljepa": "guetschel2024",
}
_OPTIMISERS = {"adam": ("Adam", "kingma2014"), "adamw": ("AdamW", "loshchilov2019")}
_READ = {"embedding": "the backbone's final embedding", "pixels": "the pixels themselves"}
_POOLINGS = {"map": "kept as maps", "time": "averaged over time", "mean": "averaged over the image"}
_SCORES = {"val_loss": "loss", "val_accuracy": "accuracy", "val_balanced_accuracy": "balanced accuracy"}
_OF_TRAINING = (
    *("model.lr", "model.weight_decay", "model.monitor", "model.patience", "model.optimizer", "model.schedule"),
    *("model.scheduler", "model.label_smoothing", "model.class_weight", "model.loss", "model.metrics"),
)
_WITHOUT_FINE_TUNING = {"none", "scratch", "pooled"}
_OF_EPOCHS = ("data.batch_size", "data.steps_per_epoch", "data.min_steps_per_epoch", "optimizer", "lr_scheduler")


def model_sentences(record: Record) -> Iterator[str]:
    path, kind = record.peek("model.class_path"), record.our_class("model")
    if describe := _MODELS.get(kind or ""):
        if "Backbone" in str(kind):
            yield from _backbone(record)
            yield from _steps(record, "values read")
        else:
            yield from _steps(record, "inputs")
        yield from describe(record)
    elif path:
        yield f"The classifier was {code(path)}{in_brackets(record.take_unsaid('model'))}."
        yield from _trainer_of_own_model(record)
    if record.info["command"] == "test":  # the trainer and fine-tuning in its config are not those that trained it
        record.skip("finetune")
    else:
        yield from _fine_tuning(record)


def _trainer_of_own_model(record: Record) -> Iterator[str]:
    """Only what it was offered: how it learns is its own affair."""
    if record.info["command"] == "test":
        _skip_epochs(record)
        return
    record.skip_if("data.steps_per_epoch", None)
    record.skip_if("data.min_steps_per_epoch", 1)
    if (record.peek("trainer.max_epochs") or 0) > 0 and record.peek("data.batch_size"):
        epochs, size = record.take("trainer.max_epochs"), record.take("data.batch_size")
        yield f"Its training was allowed {counted(epochs, 'epoch')}, with up to {size} examples in a batch."
    yield from augmentation_sentences(record)


def _steps(record: Record, what: str) -> Iterator[str]:
    steps, count = [], record.take("model.components")
    if count:
        count = min(count, len(record.info["channels"]))
    match record.take("model.transform"):
        case "tangent":
            steps.append(f"projected to the tangent space at their Riemannian mean {record.cite('barachant2012')}")
        case "csp":
            patterns = f"{count or 'several'} common spatial patterns {record.cite('ramoser2000')}"
            steps.append(f"reduced to the log variances of {patterns}")
        case "ica":
            steps.append(f"unmixed into {count or 'several'} independent components {record.cite('hyvarinen2000')}")
    if record.take("model.standardize"):
        steps.append("standardised")
    if count := record.take("model.pca"):
        steps.append(f"reduced to at most {count} principal components")
    if steps:
        yield f"The {what} were {joined(steps)}, as fitted on the training trials alone."


def _estimator(record: Record) -> Iterator[str]:
    _skip_epochs(record)
    given = record.take_whole("model.classifier")
    options = with_options(record.take_below("model.options"))
    record.skip_if("model.flatten", None)
    if given is None:
        yield f"The classifier was chosen by the search{options}."
    elif not isinstance(given, str):
        yield f"The classifier was {_named(given)}{options}."
    elif given == "forest":
        yield f"The classifier was {_CLASSIFIERS[given]} {record.cite('breiman2001')}{options}."
    else:
        yield f"The classifier was {_CLASSIFIERS.get(given) or code(given)}{options}."


def _weighted_ridge(record: Record) -> Iterator[str]:
    _skip_epochs(record)
    yield f"The classifier was a ridge regression, {_evidence(record)}, with probabilities calibrated in inner folds."


def _backbone_ridge(record: Record) -> Iterator[str]:
    return _stacked_ridge(record, "Each of these")


def _stacked_ridge(record: Record, each: str = "Each kind of view") -> Iterator[str]:
    _skip_epochs(record)
    yield f"{each} was given to a ridge regression, {_evidence(record)}."
    yield (
        f"The regressions were stacked {record.cite('breiman1996stacking')} and their probabilities calibrated by a "
        "cross-validation within the training trials."
    )


def _evidence(record: Record) -> str:
    rounds = record.take("model.rounds")
    updates = f" in {counted(rounds, 'round')}" if rounds else ""
    return f"whose penalty and view weights were set by the marginal likelihood{updates} {record.cite('mackay1992')}"


def _skip_epochs(record: Record) -> None:
    record.skip(*_OF_EPOCHS, "trainer", "data.augmentation")


def _network(record: Record) -> Iterator[str]:
    name = record.take("model.network")
    presets = {}
    if not record.is_tuned("model.network"):
        presets = record.take_below(f"model.presets.{name}")
        record.skip("model.presets")
    options = with_options(presets | record.take_below("model.options"))
    if name in _NETWORKS:
        words, *keys = _NETWORKS[name]
        yield f"The classifier was {words}{f' {record.cite(*keys)}' if keys else ''}{options}."
    elif name and "." not in name:
        yield f"The classifier was braindecode's {code(name)} {record.cite('schirrmeister2017')}{options}."
    elif name:
        yield f"The classifier was the network {code(name)}{options}."
    elif own := record.take_whole("model.network"):
        yield f"The classifier was the network {_named(own)}{options}."
    else:
        yield f"The classifier was a neural network{options}."
    yield from _training(record)


def _bagged_mlp(record: Record) -> Iterator[str]:
    members, hidden = record.take("model.members"), record.take("model.hidden")
    record.skip_if("model.precision", "auto")
    layer = f"one hidden layer of {hidden} units" if hidden else "one hidden layer"
    if members == 1:
        yield f"The classifier was a multilayer perceptron with {layer}."
    else:
        yield (
            f"The classifier averaged {members or 'several'} multilayer perceptrons with {layer}, each trained on a "
            f"bootstrap sample of the trials {record.cite('breiman1996bagging', 'singh2020')}."
        )
    yield from _training(record)


def _head(record: Record) -> Iterator[str]:
    hidden, dropout = record.take("model.hidden"), record.take("model.dropout")
    if hidden:
        layers = f"hidden layers of {names(hidden)} units" + (f" and dropout of {dropout:g}" if dropout else "")
        yield f"The classifier was a head with {layers}."
    elif hidden is not None:
        yield "The classifier was a linear head."
    yield from _training(record)


def _backbone(record: Record) -> Iterator[str]:
    stages, pooling, side = (record.take(f"model.{key}") for key in ("stages", "pooling", "resize"))
    if not isinstance(stages, list):
        stages = [stages] if stages is not None else []
    if stages == ["pixels"]:
        record.skip("model.backbone", "model.weights", "model.precision")
        yield "No backbone was used."
    else:
        resized = f", resized to {side} by {side} pixels," if side else ""
        yield f"The inputs{resized} were passed through {_backbone_name(record)}."
        if (precision := record.take("model.precision")) not in (None, "auto"):
            yield f"It computed in {precision}."
        if not (record.peek("finetune.layers") or _may_unfreeze(record)):
            yield "The backbone stayed frozen."
    read = [_READ.get(stage, f"the output of stage {stage}") for stage in stages]
    if read:
        pooled = f", {_POOLINGS[pooling]}" if pooling and stages != ["embedding"] else ""
        yield f"The classifier read {joined(read)}{pooled}."
    elif record.is_tuned("model.stages"):
        pooled = f", {_POOLINGS[pooling]}" if pooling else ""
        yield f"The classifier read the stages that the search chose{pooled}."


def _backbone_name(record: Record) -> str:
    name, weights = record.take("model.backbone") or "", record.take("model.weights")
    keys = [key for pattern, key in _BACKBONES.items() if re.match(pattern, name.rpartition("/")[2].lower())]
    reads_eeg = record.peek("data.class_path") == "unspoken.datamodules.RawWindows"
    if name and not reads_eeg and not name.startswith("torchvision/"):
        keys.append("wightman2019")
    text = f"the backbone {code(name)}" if name else "a backbone"
    if keys:
        text += f" {record.cite(*keys)}"
    if weights == "random":
        text += ", with random weights"
    elif weights in ("imagenet", "pretrained"):
        text += f", with {_pretrained_weights(record)}"
    elif weights:
        text += f", with the weights {code(PurePath(weights).name)}"
    return text


def _pretrained_weights(record: Record) -> str:
    found = next(filter(None, map(WEIGHTS_NOTE.match, record.info["notes"])), None)
    if not found or record.is_tuned("model.backbone"):
        return "pretrained weights"
    if re.search(r"in\d+k|torchvision", found["name"]):
        return f"the weights {code(found['name'])}, pretrained on ImageNet {record.cite('deng2009')}"
    return f"the pretrained weights {code(found['name'])}"


def _may_unfreeze(record: Record) -> bool:
    if set(record.summary.get("strategies", ())) - {*_WITHOUT_FINE_TUNING, "head"}:
        return True
    return any(key.startswith("finetune.unfreeze.") for key in record.unsaid) or record.is_tuned("finetune.layers")


def _training(record: Record) -> Iterator[str]:
    if record.info["command"] == "test":
        record.skip(*_OF_TRAINING)
        _skip_epochs(record)
        return
    epochs, patience = record.take("trainer.max_epochs"), record.take("model.patience")
    monitor, size = record.take("model.monitor"), record.take("data.batch_size")
    is_validated = bool(record.summary["validation"])
    record.skip("model.metrics")
    text = f"It was trained on {_loss(record)} with {_optimiser(record)}"
    if epochs and epochs > 0:
        text += f", for {'at most ' * _may_stop_early(record)}{counted(epochs, 'epoch')}"
    if steps := record.take("data.steps_per_epoch"):
        text += f" of at least {steps} class-balanced batches"
    if size:
        text += f", with up to {size} examples in a batch"
    yield f"{text}."
    if (fewest := record.take("data.min_steps_per_epoch") or 1) > 1:
        yield f"Batches were made smaller where an epoch would have had fewer than {fewest}."
    yield from augmentation_sentences(record)
    score = _SCORES.get(monitor or "val_loss") or code(monitor)
    if record.is_tuned("model.monitor"):
        score = "score"
    if is_validated and patience:
        yield f"Training stopped early if the validation {score} had not improved for {counted(patience, 'epoch')}."
    if is_validated and monitor:
        yield f"The epoch with the best validation {score} was kept."


def _may_stop_early(record: Record) -> bool:
    if record.summary["validation"] and (record.peek("model.patience") or record.is_tuned("model.patience")):
        return True
    has_most_steps = (record.peek("trainer.max_steps") or 0) > 0
    return bool(has_most_steps or record.peek("trainer.max_time") or record.peek("trainer.callbacks"))


def _loss(record: Record) -> str:
    smoothing, weights = record.take("model.label_smoothing"), record.take_whole("model.class_weight")
    if own := record.take_whole("model.loss"):
        return f"the loss {_named(own)}"
    terms = []
    if smoothing:
        terms.append(f"label smoothing of {smoothing:g}")
    if weights:
        terms.append(f"class weights {code(weights)}")
    return f"the cross-entropy ({', '.join(terms)})" if terms else "the cross-entropy"


def _optimiser(record: Record) -> str:
    given, schedule = record.take_whole("model.optimizer"), record.take("model.schedule")
    if given is None and not record.is_tuned("model.optimizer"):
        given = "adam"  # in a run from before there was a choice
    given = record.take_whole("optimizer") or given
    rate, decay = record.take("model.lr"), record.take("model.weight_decay")
    terms = ["a gradient method"]
    if given in ("adam", "adamw"):
        name, key = _OPTIMISERS[given]
        terms = [f"{name} {record.cite(key)}"]
    elif given:
        terms = [_named(given)]
    scheduler = record.take_whole("model.scheduler")
    scheduler = record.take_whole("lr_scheduler") or scheduler
    if not isinstance(given, dict):  # an object sets these itself
        if rate:
            terms.append(f"a {'peak ' * (schedule == 'one_cycle' and not scheduler)}learning rate of {rate:g}")
        if decay:
            terms.append(f"weight decay of {decay:g}")
    if scheduler:
        terms.append(f"the schedule {_named(scheduler)}")
    elif schedule == "one_cycle":
        terms.append("a one-cycle schedule")
    return joined(terms)


def _fine_tuning(record: Record) -> Iterator[str]:
    source, layers = record.take("finetune.source"), record.take("finetune.layers")
    unfreeze, rates = record.take_below("finetune.unfreeze"), record.take_below("finetune.group_lr")
    rate, factor, epochs, norms = (
        record.take(f"finetune.{key}") for key in ("lr", "lr_factor", "epochs", "batch_norm")
    )
    has_source = source or set(record.summary.get("strategies", ())) - _WITHOUT_FINE_TUNING
    if source:
        yield f"Training started from the weights of {code(PurePath(source).name)}."
    if layers:
        yield f"The layers {joined(map(code, layers))} were trained from the first epoch."
    for name, epoch in unfreeze.items():
        yield f"The layers {code(name)} began to train after {counted(epoch, 'epoch')}."
    if not (has_source or layers or unfreeze or rates):
        return
    terms = []
    if has_source:
        limit = record.peek("trainer.max_epochs") or 0
        terms.append(f"at most {counted(epochs or min(40, limit if limit > 0 else 40), 'epoch')}")
    if rate:
        terms.append(f"a learning rate of {rate:g}")
    elif factor and has_source:
        terms.append(f"{factor:g} times the learning rate")
    terms += [f"a rate of {value:g} for {code(name)}" for name, value in rates.items()]
    if norms and (has_source or record.peek("model.backbone")):
        terms.append(f"the batch-norm setting {code(norms)}")
    if terms:
        yield f"Fine-tuning used {joined(terms)}."


def _named(value: Any) -> str:
    """A class, function or object that is not ours, with its arguments."""
    return code(value if isinstance(value, str) else as_call(value))


_MODELS = {
    "Estimator": _estimator,
    "WeightedRidge": _weighted_ridge,
    "StackedRidge": _stacked_ridge,
    "Network": _network,
    "BaggedMLP": _bagged_mlp,
    "FrozenBackbone": _head,
    "BackboneEstimator": _estimator,
    "BackboneRidge": _backbone_ridge,
}
