import csv

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from unspoken.errors import UnspokenError
from unspoken.files import atomic, decode_text, read_csv, read_json, read_text, write_csv, write_json, write_text


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [(name, mark) for name in ("utf-8", "utf-16-le", "utf-16-be") for mark in ("", "\ufeff")] + [("utf-32", "")],
)
def test_text_reads_the_same_however_it_was_saved(encoding, mark, line_end):
    text = "class: да\nunit: µV\n"
    assert decode_text((mark + text.replace("\n", line_end)).encode(encoding), "file") == text


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"a\nb\n\xb5V", None, "line 3: byte 0xb5 is not UTF-8"),
        (b"\xef\xbb\xbfa\nb\n\xb5V", None, "line 3: byte 0xb5 is not UTF-8"),
        ("a\nb\nc".encode("utf-16")[:-1], None, "line 3: byte 0x63 is not UTF-16"),
        (b"a", "klingon", "no text encoding 'klingon'"),
    ],
)
def test_undecodable_text_names_the_place(content, encoding, message):
    with pytest.raises(UnspokenError, match=f"file.*{message}"):
        decode_text(content, "file", encoding)


def test_json_round_trip_and_its_errors(tmp_path):
    path = tmp_path / "new" / "a.json"
    with pytest.raises(UnspokenError, match=r"Cannot read .*a\.json"):
        read_json(path)
    write_json(path, {"да": [1.5, None]})
    assert read_json(path) == {"да": [1.5, None]}
    write_text(path, '{"cut": ')
    with pytest.raises(UnspokenError, match=r"a\.json is damaged"):
        read_json(path)


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.txt"
    write_text(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert (read_text(path), list(tmp_path.iterdir())) == ("old", [path])


@given(st.lists(st.text("'=+-@\t\r\n\",. 1aд", max_size=5), min_size=1, max_size=30))
@example(["=1+1", "'=1+1", "''-x", "-1", "'-1", "-1\n", "", "a\r\nb"])
def test_csv_guard_round_trip(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "guard.csv"
    write_csv(path, ["=head"], [[cell] for cell in cells])
    assert read_csv(path) == [{"=head": cell} for cell in cells]


def test_formulas_are_guarded_and_numbers_are_not(tmp_path):
    write_csv(tmp_path / "a.csv", ["=1+1", "@x", "-1+1", "\tx"], [["-1.5", -1e-9, "+2", "it's"]])
    assert list(csv.reader(read_text(tmp_path / "a.csv").splitlines())) == [
        ["'=1+1", "'@x", "'-1+1", "'\tx"],
        ["-1.5", "-1e-09", "+2", "it's"],
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_saved_again_with_empty_lines_still_reads(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes("a,b\r\n\r\n1,да\r\n\r\n".encode(encoding))
    assert read_csv(tmp_path / "a.csv") == [{"a": "1", "b": "да"}]


@pytest.mark.parametrize("content", [None, b"", b"a,b\n1,2\n3", b"a\n\xb5", b'a\n"cut'])
def test_a_missing_or_damaged_table_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(UnspokenError, match=r"a\.csv"):
        read_csv(tmp_path / "a.csv")
