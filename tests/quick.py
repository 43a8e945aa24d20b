"""`pytest --quick`: the tests of the parts that train nothing, and a few whole runs.

They need no network, browser, LSL or fork, so they are also what runs on Windows and macOS.
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

TESTS = Path(__file__).parent
# A test in these folders and modules is quick unless it takes one of the fixtures below or is marked `slow`.
# A test elsewhere is quick if it is marked `quick`.
QUICK_PARTS = {
    "datamodules",
    "datasets",
    "diagnostics",
    "features",
    "io",
    "preprocessing",
    "stats",
    "sweeps",
    "test_arguments.py",
    "test_cache.py",
    "test_channels.py",
    "test_docs.py",
    "test_duplicates.py",
    "test_files.py",
    "test_metadata.py",
    "test_private_names.py",
    "test_signatures.py",
    "test_splits.py",
    "test_trials.py",
}
SLOW_FIXTURES = {"cli", "real_eeg"}


def is_in_quick_part(path):
    return path.relative_to(TESTS).parts[0] in QUICK_PARTS


def is_quick(test):
    if test.get_closest_marker("slow"):
        return False
    if test.get_closest_marker("quick"):
        return True
    return is_in_quick_part(test.path) and SLOW_FIXTURES.isdisjoint(test.fixturenames)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="run only the quick tests, without the network")


def pytest_configure(config):
    if config.getoption("quick"):
        # A test that needs weights then fails at once, also for whoever has them on disk.
        empty = TemporaryDirectory()
        config.add_cleanup(empty.cleanup)
        os.environ.update(HF_HUB_OFFLINE="1", HF_HUB_CACHE=empty.name)


def pytest_ignore_collect(collection_path, config):
    """A module without a quick test is not even imported: it may load liblsl, or what only Linux has."""
    if not config.getoption("quick") or not collection_path.match("test_*.py"):
        return None
    if is_in_quick_part(collection_path) or b"mark.quick" in collection_path.read_bytes():
        return None
    return True


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[test for test in items if not is_quick(test)])
        items[:] = filter(is_quick, items)
