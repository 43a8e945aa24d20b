"""`python -m train cache`."""

from argparse import ArgumentParser
from collections import Counter

from unspoken.cache import cache_entries, cache_folder, cache_limit, trim_cache
from unspoken.cli.main import COMMANDS


def main(args: list[str]) -> None:
    parser = ArgumentParser(
        prog="python -m train cache",
        description=COMMANDS["cache"].capitalize() + ". UNSPOKEN_CACHE sets its folder, UNSPOKEN_CACHE_GB its limit.",
    )
    parser.add_argument("--clear", action="store_true", help="Delete every entry; runs compute again what they need.")
    if parser.parse_args(args).clear:
        trim_cache(0)
    entries = cache_entries()
    print(f"{cache_folder()}: {len(entries)} entries, {sum(entries.values()) / 1e9:.2f} of {cache_limit() / 1e9:g} GB")
    sizes = Counter[str]()
    for path, size in entries.items():
        sizes[path.name.rpartition("-")[0]] += size
    for kind, size in sizes.most_common():
        print(f"  {kind:<12} {size / 1e6:10.1f} MB")
