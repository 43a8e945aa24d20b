import hashlib
import io
import json
import random
import shutil
import tarfile
import threading
import time
import zipfile
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests import layouts
from unspoken.datasets import ASU, FEIS, Coretto, KaraOne, Nieto
from unspoken.datasets.download.fetch import download
from unspoken.datasets.download.sources import CATALOGUE

RECORD = "/api/records/19502794"
ZIP = "/records/19502794/files/Long_words.zip"
TAR = "/~complingweb/data/karaOne/MM05.tar.bz2"
CUT = 2**17


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.headers.append(dict(self.headers))
        body = self.server.files.get(self.path)
        fault = self.server.faults.pop(0) if self.server.faults and self.path != RECORD else None
        if "python-requests" in self.headers["User-Agent"]:
            return self.send_error(403)
        if body is None or fault == "busy":
            return self.send_error(404 if body is None else 503)
        if isinstance(fault, dict):
            return self.answer(429, fault, b"")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if self.server.resumes else 0
        if start >= len(body) > 0:
            return self.answer(416, {"Content-Range": f"bytes */{len(body)}"}, b"")
        headers = {"ETag": f'"{hashlib.md5(body).hexdigest()}"', "Content-Length": len(body) - start}
        headers |= {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"} if start else {}
        sent = {"cut": body[start:][: min(CUT, len(body) // 2)], "corrupt": body[start:][::-1]}.get(fault, body[start:])
        self.answer(206 if start else 200, headers, sent)

    def answer(self, status, headers, body):
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key, str(value))
        self.end_headers()
        with suppress(ConnectionError):  # the client may not want this body
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("unspoken.datasets.download.transfer.RETRY_PAUSES", (0, 0, 0))
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.requests, server.headers, server.resumes = {}, [], [], [], True
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(cli, server):
    def run(name="asu", part="long_words", *args, **options):
        return cli("download", name, "--only", part, "--mirror", server.url, *args, **options)

    return run


def packed(folder, kind="zip"):
    return Path(shutil.make_archive(str(folder), kind, folder)).read_bytes()


def offer_asu(server, content):
    checksum = f"md5:{hashlib.md5(content).hexdigest()}"
    record = {"files": [{"key": "Long_words.zip", "checksum": checksum}]}
    server.files.update({ZIP: content, RECORD: json.dumps(record).encode()})


def zip_of(*names):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "0123456789")
    return content.getvalue()


def tar_of(*members):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:bz2") as archive:
        for member in members:
            archive.addfile(member, io.BytesIO(bytes(member.size)))
    return content.getvalue()


def test_asu_lands_where_its_reader_looks_and_is_fetched_once(fetch, server, tmp_path):
    layouts.write_asu(tmp_path / "host", n_times=5, mirror=True)
    offer_asu(server, packed(tmp_path / "host/Long_words"))
    shown = fetch().out
    assert "10.1088/1741-2552/aa8235" in shown
    assert "No formal licence" in shown
    assert ASU().load().digest == ASU(tmp_path / "host").load().digest
    assert [path.name for path in Path("data/asu").iterdir()] == ["Long_words"]
    assert "Nothing to fetch" in fetch().out
    assert server.requests == [RECORD, ZIP]


def test_karaone_is_lifted_out_of_its_deep_folders(fetch, server, tmp_path):
    layouts.write_karaone(tmp_path / "host", subjects=["MM05"], seconds=0.1)
    server.files[TAR] = packed(tmp_path / "host", "bztar")
    assert "No checksum is available" in fetch("KaraOne", "mm05", "--output", "mine").err
    assert Path("mine/MM05/epoch_inds.mat").is_file()
    assert len(KaraOne("mine", duration=0.1).load()) == 11


def test_coretto_with_the_other_form_of_record(fetch, server, tmp_path):
    layouts.write_coretto(tmp_path / "host", n_subjects=1, n_trials=1, mirror=True)
    content = server.files["/records/19502780/files/S01.zip"] = packed(tmp_path / "host/S01")
    record = {"files": [{"filename": "S01.zip", "checksum": hashlib.md5(content).hexdigest()}]}
    server.files["/api/records/19502780"] = json.dumps(record).encode()
    assert "No checksum" not in fetch("coretto", "S01").err
    assert len(Coretto().load()) == 11


def test_feis_and_nieto_come_as_single_files(fetch, server, tmp_path):
    phases = ["stimuli", "articulators", "thinking", "speaking", "resting"]
    layouts.write_feis(tmp_path / "feis", subjects=["01"], phases=phases, n_times=4)
    layouts.write_nieto(tmp_path / "nieto", n_sessions=3, conditions=[1], n_channels=2)
    for name, root, part in (("feis", tmp_path / "feis/data_eeg", "01"), ("nieto", tmp_path / "nieto", "sub-01")):
        for path in root.rglob("*.*"):
            server.files[f"/{CATALOGUE[name].folder}/{path.relative_to(root).as_posix()}"] = path.read_bytes()
        fetch(name, part)
    assert (len(FEIS().load("rest")), len(Nieto().load("non_eeg"))) == (16, 12)


def test_passing_faults_are_retried(fetch, server):
    offer_asu(server, zip_of("sub-01.mat"))
    server.faults = ["busy", "cut", "corrupt"]
    assert fetch().err.count("trying again") == 3
    assert Path("data/asu/Long_words/sub-01.mat").read_text() == "0123456789"


@pytest.mark.parametrize(("fault", "message"), [("busy", "503"), ("cut", "broke off"), ("corrupt", "checksum")])
def test_lasting_faults_leave_nothing(fetch, server, fault, message):
    offer_asu(server, zip_of("sub-01.mat"))
    server.resumes = False
    server.faults = [fault] * 4
    assert message in fetch(fails=True).err.partition("Error:")[2]
    assert not list(Path("data/asu").glob("[!.]*"))


def large_zip(seed=0):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("sub-01.mat", payload := random.Random(seed).randbytes(7 * CUT))
    return content.getvalue(), payload


def ranges(server):
    return [headers["Range"] for headers in server.headers if "Range" in headers]


def test_a_cut_transfer_goes_on_for_as_long_as_it_gets_further(fetch, server):
    content, payload = large_zip()
    offer_asu(server, content)
    server.faults = ["cut"] * 6
    fetch()
    assert Path("data/asu/Long_words/sub-01.mat").read_bytes() == payload
    assert ranges(server) == [f"bytes={CUT * count}-" for count in range(1, 7)]
    assert all(headers["User-Agent"].startswith("unspoken/") for headers in server.headers)


@pytest.mark.parametrize("meanwhile", ["nothing", "the file changes", "the server cannot resume"])
def test_the_next_run_takes_up_what_has_arrived(fetch, server, meanwhile):
    content, payload = large_zip()
    server.files[ZIP], server.faults = content, ["cut", *["busy"] * 3]
    fetch(fails=True)
    if meanwhile == "the file changes":
        server.files[ZIP], payload = large_zip(seed=1)
    server.headers, server.resumes = [], meanwhile != "the server cannot resume"
    fetch()
    assert ranges(server) == [f"bytes={CUT}-"]
    assert Path("data/asu/Long_words/sub-01.mat").read_bytes() == payload
    assert [path.name for path in Path("data/asu").iterdir()] == ["Long_words"]


def test_the_wait_that_a_server_asks_for_is_kept(fetch, server, monkeypatch):
    monkeypatch.setattr("unspoken.datasets.download.transfer.time.sleep", (waits := []).append)
    offer_asu(server, zip_of("sub-01.mat"))
    server.faults = [{"Retry-After": 7200}]
    assert "for 120 minutes" in fetch(fails=True).err
    server.faults = [{"Retry-After": 42}, {"Retry-After": formatdate(time.time() + 300, usegmt=True)}, {}]
    fetch()
    assert waits == [42, pytest.approx(300, abs=60), 0]


@pytest.mark.parametrize("record", [None, b"<html>Down for maintenance"])
def test_without_the_list_of_checksums_an_archive_is_verified_by_its_crcs(fetch, server, record):
    server.files.update({ZIP: zip_of("a").replace(b"01234", b"01235"), RECORD: record})
    assert "Bad CRC" in fetch(fails=True).err
    server.files[ZIP] = zip_of("a")
    assert "verified by their own CRCs" in fetch().err
    assert Path("data/asu/Long_words/a").read_text() == "0123456789"


def test_a_missing_file_is_not_retried_and_the_page_is_named(fetch, server):
    error = fetch("karaone", "MM05", fails=True).err
    assert "404" in error
    assert "karaOne.html" in error
    assert server.requests == [TAR]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<!DOCTYPE html>Sign in", "a web page"),
        (zip_of("a", "b")[:60], "cut short"),
        (zip_of(), "holds no files"),
        (zip_of("a", "../b"), "outside its folder"),
        (zip_of("a", "..\\b"), "outside its folder"),
    ],
    ids=["page", "cut", "empty", "parent", "windows parent"],
)
def test_a_bad_zip_leaves_nothing(fetch, server, content, message):
    offer_asu(server, content)
    assert message in fetch(fails=True).err
    assert not list(Path("data/asu").iterdir())


def test_a_tar_makes_no_links_and_writes_nowhere_else(fetch, server, tmp_path):
    server.files[TAR] = tar_of(tarfile.TarInfo(str(tmp_path / "outside")))
    assert "outside its folder" in fetch("karaone", "MM05", fails=True).err
    link = tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
    server.files[TAR] = tar_of(link, tarfile.TarInfo("link/outside"))
    assert "Left out 'link'" in fetch("karaone", "MM05").err
    assert not (tmp_path / "outside").exists()


def test_a_truncated_tar_leaves_nothing(fetch, server):
    server.files[TAR] = tar_of(tarfile.TarInfo("a"))[:-30]
    assert "cut short" in fetch("karaone", "MM05", fails=True).err
    assert not list(Path("data/karaone").iterdir())


@pytest.mark.parametrize(
    "limit", ["transfer.MAX_DOWNLOAD_BYTES", "archives.MAX_UNPACKED_BYTES", "archives.MAX_MEMBERS"]
)
def test_limits(fetch, server, monkeypatch, limit):
    monkeypatch.setattr(f"unspoken.datasets.download.{limit}", 1)
    offer_asu(server, zip_of("a", "b"))
    members = [tarfile.TarInfo(name) for name in "ab"]
    members[0].size = 2
    server.files[TAR] = tar_of(*members)
    assert "may have" in fetch(fails=True).err
    assert "may have" in fetch("karaone", "MM05", fails=True).err


def test_progress_counts_bytes_and_an_interruption_loses_nothing(server, tmp_path):
    offer_asu(server, content := zip_of("a"))
    seen = []

    def interrupt(*progress):
        seen.append(progress)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        download(CATALOGUE["asu"], tmp_path, ["long_words"], server.url, interrupt)
    assert seen == [("Long_words.zip", len(content), len(content))]
    assert not list(tmp_path.glob("[!.]*"))
    assert download(CATALOGUE["asu"], tmp_path, ["long_words"], server.url, interrupt) == 1  # nothing more to receive
    assert [path.name for path in tmp_path.iterdir()] == ["Long_words"]


def test_wrong_names(fetch):
    assert "Did you mean 'karaone'" in fetch("karaon", fails=True).err
    assert "MOABB fetches" in fetch("moabb", fails=True).err
    assert "vowels, short_words" in fetch("asu", "words", fails=True).err
