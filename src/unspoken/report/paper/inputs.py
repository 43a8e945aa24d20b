"""The sentences on what the DataModule makes of a trial."""

from collections.abc import Iterator

from unspoken.report.paper.record import Record, as_call, code, hertz, in_brackets, joined

_SCALINGS = {
    "standard": "Each channel was scaled by its standard deviation in the training trials.",
    "robust": "Each channel was scaled by its quartiles in the training trials.",
    "trial": "Each channel was scaled to unit standard deviation within each trial.",
}
_CHANNEL_FEATURES = {
    "fourier": "its Fourier amplitudes",
    "spectrogram": "its log-power spectrogram (half-overlapping Hann segments of 0.25 s)",
    "moments": "its mean, variance, standard deviation and skewness",
    "wavelet": "its relative energy in five levels of a db4 wavelet transform",
}


def input_sentences(record: Record) -> Iterator[str]:
    yield from _conditioning(record)
    yield from _windows(record)
    yield from _features(record)


def _conditioning(record: Record) -> Iterator[str]:
    if record.take("data.balance"):
        yield "Training trials were dropped at random until each subject's classes were equal in size."
    if record.take("data.remove_blinks"):
        yield f"Blinks were removed by an ICA of the training trials {record.cite('hyvarinen2000')}."
    yield from _alignment(record)
    if scaling := _SCALINGS.get(record.take("data.scaling")):
        yield scaling


def _alignment(record: Record) -> Iterator[str]:
    by_session = record.take("data.align_by") == "session"
    source = "training trials"
    if record.take("transductive"):
        source = "trials, which for the target included the unlabelled test trials"
    match record.peek("data.alignment"):
        case "euclidean":
            how = f"whitening with their mean covariance {record.cite('he2020')}"
        case "spectral":
            how = f"whitening {record.cite('he2020')} and then matching each band to the training subjects' mean"
        case "riemannian":
            how = f"recentring their covariances on their mean {record.cite('zanini2018')}"
        case _:
            record.skip_if("data.alignment", "none")
            return
    record.take("data.alignment")
    yield f"Each subject's data were aligned by {how}, estimated without labels from their {source}."
    if by_session:
        yield "Where a subject had several sessions, each was aligned on its own."
    if by_session and record.peek("split") not in (None, "within", "pooled"):
        yield "The model adapted to any new test session without labels, from that session's earlier trials only."


def _windows(record: Record) -> Iterator[str]:
    window, crop = record.take("data.window"), record.take("data.random_crop")
    if record.is_tuned("data.window") and not crop:
        return
    stride = record.take("data.stride")
    every = f" every {stride:g} s" if stride else ""
    if crop:
        length = min(window or crop, record.info["decision_seconds"])
        yield f"Training used crops of {length:g} s from random places in the trials."
        yield f"A trial was decided by the mean class probability of such crops{every or ' at even distances'}."
    elif window:
        yield f"After the split, trials were cut into windows of {window:g} s{every}."
        if record.take("data.test_on") == "trial":
            yield "A test trial was decided from one image of the whole trial."
        else:
            yield "A trial was decided by the mean class probability of its windows."
    else:
        record.skip("data.test_on")


def _features(record: Record) -> Iterator[str]:
    path = record.peek("data.class_path")
    unit = "window" if record.peek("data.window") else "trial"
    match record.our_class("data"):
        case "RawWindows":
            pass
        case "Covariances":
            bands = record.take("data.bands")
            matrices = f"channel covariances in {hertz(bands)}" if bands else "channel covariances"
            yield f"Each {unit} was described by its {matrices}, with {_shrinkage(record)}."
        case "ConnectivityImages":
            yield _connectivity(record, unit)
        case "CovarianceImages":
            bands, bank = record.take("data.bands"), _bank(record)
            yield (
                f"Each {unit} became an image of channels by channels, whose planes were the matrix logarithms of its "
                f"covariances in the broad band and in {hertz(bands) if bands else bank}."
            )
        case "TimeFrequencyImages":
            yield from _time_frequency(record)
        case "ChannelFeatures":
            yield from _channel_features(record)
        case "FilterBank":
            yield f"Each {unit} was described by {_filter_bank(record)}."
        case "MultiView":
            yield (
                f"Each {unit} was described by five kinds of view: power and coupling, from {_filter_bank(record)}; "
                "its waveform below 32 Hz; the envelopes of its octave bands; and its responses to the kernels of "
                f"MiniRocket {record.cite('dempster2021')}. These were standardised on the training trials."
            )
        case _ if path:
            yield f"The classifier's input was made by {code(path)}."


def _shrinkage(record: Record) -> str:
    return f"oracle approximating shrinkage {record.cite('chen2010')}"


def _connectivity(record: Record, unit: str) -> str:
    bands = record.take("data.bands")
    return (
        f"Each {unit} became an image of channels by channels, with the mean phase coherence above the diagonal and "
        f"the magnitude-squared coherence below it {record.cite('panachakel2021')}, and a plane for each "
        f"{f'of {hertz(bands)}' if bands else 'band'}."
    )


def _time_frequency(record: Record) -> Iterator[str]:
    mode, band, n_freqs, size = (record.take(f"data.{key}") for key in ("mode", "band", "n_freqs", "image_size"))
    wavelets = f"{n_freqs or 'several'} Morlet wavelets" + (f" at {hertz([band])}" if band else "")
    pixels = f" of {size} by {size} pixels" if size else ""
    yield (
        f"From {wavelets}, each electrode gave three time-frequency images{pixels} {record.cite('bisla2024')}: its "
        f"degree by phase lag index {record.cite('stam2007')}, its degree by phase clustering after a surface "
        f"Laplacian {record.cite('perrin1989')}, and its power."
    )
    repetitions = record.take("data.repetitions")
    if mode == "as_published":
        yield "Each image averaged all of a subject's trials of one class, and the images, not the trials, were split."
        record.skip("data.together")
        return
    if mode == "repetitions":
        yield f"Each image was made from {repetitions or 'several'} trials of one class, grouped after the split."
    if record.take("data.together"):
        yield "All images of a decision were given to the classifier together."
    elif not record.is_tuned("data.together"):
        yield "Each image was classified alone, and a decision took their mean class probability."


def _channel_features(record: Record) -> Iterator[str]:
    feature, highest = record.take("data.feature"), record.take("data.fmax")
    limit = f" up to {highest:g} Hz" if highest and feature in ("fourier", "spectrogram") else ""
    yield f"Each channel was described by {_CHANNEL_FEATURES.get(feature, 'features of its own')}{limit}."


def _filter_bank(record: Record) -> str:
    tangent = f"in the tangent space {record.cite('barachant2012')}"
    return f"its shrunk covariances in the broad band and in {_bank(record)}, {tangent}"


def _bank(record: Record) -> str:
    band, octaves = record.take("data.band"), record.take("data.octaves")
    text = "half-overlapping bands"
    if octaves:
        text += f" of {octaves:.2g} octaves"
    if band:
        text += f" within {band[0]:g}-{min(band[1], 0.475 * record.info['sfreq']):.3g} Hz"
    return text


def augmentation_sentences(record: Record) -> Iterator[str]:
    steps = []
    if shift := record.take("data.augmentation.time_shift"):
        steps.append(f"shifts in time of up to {shift:g} s")
    if noise := record.take("data.augmentation.noise"):
        steps.append(f"white noise of {noise:g} times each channel's standard deviation")
    if dropout := record.take("data.augmentation.channel_dropout"):
        steps.append(f"setting channels to zero with probability {dropout:g}")
    if record.take("data.augmentation.mixing"):
        steps.append("blending examples of one class")
    if transforms := record.take_whole("data.augmentation.transforms"):
        for name, options in transforms.items():
            steps.append(f"braindecode's {code(name)}{in_brackets(options or {})} {record.cite('schirrmeister2017')}")
    match record.take_whole("data.augmentation.image_transforms"):
        case {"python_object": transform}:
            steps.append(code(transform))
        case dict(by_name):
            steps += [f"torchvision's {code(name)}{in_brackets(options or {})}" for name, options in by_name.items()]
        case list(objects):
            steps += [code(as_call(transform)) for transform in objects]
    if steps:
        yield f"Training batches were augmented by {joined(steps)}."
