"""How long one decision takes through `Decoder`, from an array as the amplifier gives it to a class name."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from unspoken import Decoder
from unspoken.cache import bypassing_cache
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.datasets import Simulated
from unspoken.decoding.export import export_run
from unspoken.protocols.execute import execute_plan
from unspoken.protocols.plan import make_plan
from unspoken.shipped import shipped_root

# The number of epochs does not change the work of a decision.
METHODS = {"recommended": [], "resnet50_connectivity": ["--trainer.max_epochs=1"]}
_WARM_UP = 5


def decision_seconds(method: str, repeats: int = 50, clock: Callable[[], float] = time.perf_counter) -> float:
    """The median seconds of one decision on 1 s of 64 channels at 256 Hz, each on a signal not seen before."""
    shape = {"n_subjects": 1, "n_channels": 64, "sfreq": 256, "duration": 1}
    decoder = trained(method, shape)
    new = Simulated(**shape, trials_per_class=(repeats + _WARM_UP + 1) // 2).load()
    seconds = []
    for signal in new.signals[: repeats + _WARM_UP]:
        started = clock()
        decoder.predict(signal, channels=new.channels, sfreq=new.sfreq, unit="uV")
        seconds.append(clock() - started)
    return statistics.median(seconds[_WARM_UP:])


def trained(method: str, shape: dict[str, int]) -> Decoder:
    options = ["--config", str(shipped_root() / "configs" / "methods" / f"{method}.yaml"), *METHODS.get(method, [])]
    options += ["--dataset=unspoken.datasets.Simulated", "--dataset.trials_per_class=20", "--dataset.seed=1"]
    options += [f"--dataset.{key}={value}" for key, value in shape.items()]
    with TemporaryDirectory() as folder, bypassing_cache():
        execute_plan(make_plan("fit", parse(method_parser("fit"), [*options, f"--output={folder}"])))
        return Decoder(export_run(Path(folder)))


if __name__ == "__main__":
    for name in METHODS:
        print(f"{name}: {1000 * decision_seconds(name):.1f} ms")
