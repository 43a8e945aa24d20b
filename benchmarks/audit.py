"""How often the audit is right on simulated studies, with default settings.

python -m benchmarks.audit [STUDY ...] [--seeds N]
"""

import argparse
from collections import Counter
from copy import deepcopy

from benchmarks.ours import CONFIGS, empty_cache
from unspoken.audit import AuditSettings, run_audit
from unspoken.cli.options import method_parser
from unspoken.cli.parser import parse
from unspoken.protocols.plan import make_plan

# The number of seeds, and the simulator's settings for one subject with 80 trials.
STUDIES = {
    "none": (40, {"strength": 0}),
    "planted": (20, {"strength": 1.5, "drift": 0.3, "n_recordings": 2}),
    "blocks": (10, {"strength": 0, "drift": 1, "blocked": True}),
}


def count_verdicts(name: str, n_seeds: int | None) -> None:
    """Leaves out the controls that never change a verdict."""
    files = [f"--config={CONFIGS}/{file}.yaml" for file in ("methods/tangent_logistic", "datasets/simulated")]
    base, (usual, settings) = parse(method_parser("crossval"), files), STUDIES[name]
    verdicts, flags, in_doubt = Counter[str](), Counter[str](), 0
    for seed in range(n_seeds or usual):
        config = deepcopy(base) | {"seed_everything": seed}
        config["dataset"]["init_args"] |= {"n_subjects": 1, "seed": seed, **settings}
        audit = run_audit(make_plan("crossval", config), AuditSettings(skip=["bands", "cue", "windows"]))
        verdicts[audit.verdict] += 1
        flags.update(key for key, control in audit.controls.items() if control.status == "flagged")
        in_doubt += audit.controls["permutation"].figures["permutations"] > 1
    print(f"{name}: verdicts {dict(verdicts)}; flagged {dict(flags)}; decided by refits {in_doubt}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=f"Some of {', '.join(STUDIES)}.")
    parser.add_argument("--seeds", type=int, help="How many of each study.")
    arguments = parser.parse_args()
    with empty_cache():
        for name in arguments.studies:
            count_verdicts(name, arguments.seeds)


if __name__ == "__main__":
    main()
