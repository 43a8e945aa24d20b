import io
import os
from unittest.mock import Mock

import numpy as np
import pytest

from unspoken import cache
from unspoken.cache import cache_entries, cache_limit, fingerprint, remember, trim_cache
from unspoken.errors import UnspokenError

ARRAY = np.arange(5000, dtype=np.float32)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("UNSPOKEN_CACHE", str(tmp_path / "cache"))


def as_in_a_new_process(compute=ARRAY.copy, key=1):
    cache._recent.clear()
    return remember("test", (key,), compute)


def test_work_is_done_once_for_each_key():
    compute = Mock(return_value=ARRAY)
    for key in (1, 1, 2, 1):
        np.testing.assert_array_equal(as_in_a_new_process(compute, key), ARRAY, strict=True)
    assert compute.call_count == 2


def test_different_keys_have_different_fingerprints():
    changed = ARRAY.copy()
    changed[2500] = 0  # where the repr of a long array has dots
    keys = [(1, 23), (12, 3), (123,), ("123",), ((1, 2), 3), (1, (2, 3)), (ARRAY.reshape(2, -1),), (ARRAY.view("i4"),)]
    keys += [key for array in (ARRAY, changed) for key in ((array,), ([array],), ({"a": array},))]
    assert len({fingerprint(*key) for key in keys}) == len(keys)


def test_equal_content_has_one_fingerprint():
    assert fingerprint(ARRAY[::2]) == fingerprint(ARRAY[::2].copy())
    assert fingerprint(np.zeros((0, 3))) == fingerprint(np.ones((0, 3)))
    first, second = (np.array([str(1000)], dtype=object) for _ in range(2))
    assert fingerprint(first) == fingerprint(second)


def bare_array(_):
    np.save(file := io.BytesIO(), ARRAY + 1)
    return file.getvalue()


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:1000],
        lambda content: content[:9000] + b"xx" + content[9002:],
        lambda content: content.replace(b"(5000,)", b"(1000,)"),
        lambda content: content.replace(b"(5000,)", b"((000,)"),
        bare_array,
    ],
)
def test_a_damaged_entry_is_computed_again_and_mended(damage, caplog):
    as_in_a_new_process()
    (path,) = cache_entries()
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal(as_in_a_new_process(), ARRAY)
    assert "damaged" in caplog.text
    np.testing.assert_array_equal(as_in_a_new_process(Mock(side_effect=AssertionError)), ARRAY)


def test_no_flipped_bit_of_the_framing_gives_a_wrong_array():
    as_in_a_new_process()
    (path,) = cache_entries()
    content = path.read_bytes()
    for at in (*range(190), *range(-80, 0)):
        flipped = bytearray(content)
        flipped[at] ^= 1
        path.write_bytes(flipped)
        found = cache._read(path)
        assert found is None or np.array_equal(found, ARRAY)


def test_failed_work_is_not_remembered():
    with pytest.raises(ZeroDivisionError):
        as_in_a_new_process(lambda: 1 / 0)
    assert cache_entries() == {}


def test_a_cache_that_cannot_be_written_is_only_a_warning(tmp_path, caplog):
    (tmp_path / "cache").write_text("a file is in the way")
    np.testing.assert_array_equal(as_in_a_new_process(), ARRAY)
    assert "Cannot write to the cache" in caplog.text


def test_the_entry_used_longest_ago_goes_first(monkeypatch):
    monkeypatch.setenv("UNSPOKEN_CACHE_GB", str(2.5 * ARRAY.nbytes / 1e9))
    for key in (1, 2):
        as_in_a_new_process(key=key)
    for path in cache_entries():
        os.utime(path, (0, 0))
    compute = Mock(return_value=ARRAY)
    for key in (1, 3, 1):
        as_in_a_new_process(compute, key)
    assert (compute.call_count, len(cache_entries())) == (1, 2)


def test_clearing_spares_other_files(tmp_path):
    as_in_a_new_process()
    (tmp_path / "cache" / "mine.txt").write_text("keep")
    trim_cache(0)
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["mine.txt"]


@pytest.mark.parametrize("value", ["lots", "nan", "inf"])
def test_a_bad_limit_is_named(monkeypatch, value):
    monkeypatch.setenv("UNSPOKEN_CACHE_GB", value)
    with pytest.raises(UnspokenError, match="UNSPOKEN_CACHE_GB"):
        cache_limit()
