"""Where the public datasets are, how to cite them and on what terms they may be used."""

from dataclasses import dataclass
from typing import get_args

from unspoken.datasets import asu, coretto, feis, karaone, nieto


@dataclass(frozen=True)
class Remote:
    """A file to fetch.

    Attributes:
        part: The subject or task that it belongs to.
        name: Its address below the source's `folder`.
        target: Its place below the dataset's folder. For an archive, the folder that it becomes.
    """

    part: str
    name: str
    target: str
    is_archive: bool = False


@dataclass(frozen=True)
class Source:
    """A dataset's host. `checksums` is the address there of a Zenodo record that lists them."""

    citation: str
    terms: str
    page: str
    host: str
    folder: str
    files: tuple[Remote, ...]
    checksums: str | None = None


CATALOGUE = {
    "asu": Source(
        citation="Nguyen, Karavas and Artemiadis. Inferring imagined speech using EEG signals: a new approach using "
        "Riemannian manifold features. J. Neural Eng. 15, 016002. doi:10.1088/1741-2552/aa8235",
        terms="No formal licence; the authors ask for a citation.",
        page="https://zenodo.org/records/19502794",
        host="https://zenodo.org",
        folder="records/19502794/files",
        files=tuple(Remote(name, f"{task.folder}.zip", task.folder, True) for name, task in asu.TASKS.items()),
        checksums="api/records/19502794",
    ),
    "karaone": Source(
        citation="Zhao and Rudzicz. Classifying phonological categories in imagined and articulated speech. "
        "ICASSP 2015, 992-996. doi:10.1109/ICASSP.2015.7178118",
        terms="Reportedly free for academic, non-profit use with a citation; read the terms on the dataset's page.",
        page="http://www.cs.toronto.edu/~complingweb/data/karaOne/karaOne.html",
        host="http://www.cs.toronto.edu",
        folder="~complingweb/data/karaOne",
        files=tuple(Remote(subject, f"{subject}.tar.bz2", subject, True) for subject in karaone.SUBJECTS),
    ),
    "coretto": Source(
        citation="Pressel Coretto, Gareis and Rufiner. Open access database of EEG signals recorded during imagined "
        "speech. Proc. SPIE 10160, 2017. doi:10.1117/12.2255697",
        terms="Described as open access, but no licence is stated.",
        page="https://zenodo.org/records/19502780",
        host="https://zenodo.org",
        folder="records/19502780/files",
        files=tuple(Remote(subject, f"{subject}.zip", subject, True) for subject in coretto.SUBJECTS),
        checksums="api/records/19502780",
    ),
    "feis": Source(
        citation="Wellington and Clayton. Fourteen-channel EEG with Imagined Speech (FEIS) dataset, v1.0. "
        "University of Edinburgh, 2019. doi:10.5281/zenodo.3369178",
        terms="ODC-BY 1.0; the authors also speak of non-profit academic and research use.",
        page="https://github.com/scottwellington/FEIS",
        host="https://github.com",
        folder="scottwellington/FEIS/raw/0768816adc422f92f6981a9fe73902ebc0214f69/data_eeg",
        files=tuple(
            Remote(subject, f"{subject}/{phase}.zip", f"{subject}/{phase}.zip")
            for subject in feis.SUBJECTS
            for phase in get_args(feis.Phase)
        ),
    ),
    "nieto": Source(
        citation="Nieto et al. Thinking out loud. Scientific Data, 2022. doi:10.1038/s41597-022-01147-2",
        terms="CC0 by the dataset's own description; MOABB lists CC-BY-4.0.",
        page="https://openneuro.org/datasets/ds003626",
        host="https://s3.amazonaws.com",
        folder="openneuro.org/ds003626",
        files=tuple(
            Remote(subject, name, name)
            for subject in nieto.SUBJECTS
            for session in nieto.SESSIONS
            for kind in ("events.dat", "exg-epo.fif", "eeg-epo.fif")
            for name in [f"derivatives/{subject}/{session}/{subject}_{session}_{kind}"]
        ),
    ),
}
