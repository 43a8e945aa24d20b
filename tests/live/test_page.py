"""The page in Chromium, and who may talk to its server. UNSPOKEN_SCREENSHOTS names a folder to keep the pictures in."""

import json
import os
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from tests.live.browser import CHROMIUM, launch
from tests.live.streams import PATIENCE, Amplifier, background, unique, until
from tests.live.test_record import events
from tests.studies import SFREQ
from unspoken.cli import stream as decode_command
from unspoken.cli.main import main
from unspoken.cli.screen import Screen
from unspoken.datasets import Recordings
from unspoken.decoding.accumulation import Accumulator
from unspoken.live import session as session_module
from unspoken.live.design import Design
from unspoken.live.lsl import find_streams, local_clock
from unspoken.live.page import Page
from unspoken.live.participant import SimulatedParticipant
from unspoken.live.session import Session, cue_outlet
from unspoken.live.streams import EEGStream

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def tab(browser, tmp_path):
    tab, errors = browser.new_page(viewport={"width": 880, "height": 500}), []
    tab.set_default_timeout(1000 * PATIENCE)
    tab.on("pageerror", lambda error: errors.append(error))
    tab.reach = lambda phase: tab.wait_for_selector(f"body[data-phase={phase}]", state="attached")
    tab.keep = lambda name: tab.screenshot(path=Path(os.environ.get("UNSPOKEN_SCREENSHOTS", tmp_path), f"{name}.png"))
    yield tab
    tab.close()
    assert not errors


def test_a_session_is_run_from_the_page(tab, tmp_path, monkeypatch):
    """Each phase is held until the test has seen it, however long that takes."""
    design, permits = Design(("نعم", MARKUP), 1, duration=0.25, cue=0.1, delay=0.5, jitter=0.1, relax=0.25), []
    monkeypatch.setattr(session_module, "_SILENCE", PATIENCE)
    with SimulatedParticipant(unique("headset"), design.words) as participant, Page() as page:
        stream = EEGStream("headset", find_streams([participant.name], PATIENCE)[0], 20)
        with closing(stream), closing(cue_outlet(participant.name)) as cues:
            session = Session(stream, design, page, cues, tmp_path / "study", "01")
            advance = session._next_phase
            monkeypatch.setattr(session, "_next_phase", lambda: permits and permits.pop() and advance())
            monkeypatch.setattr(session, "_is_late", lambda trial: False)

            def go_to(phase):
                permits.append(True)
                tab.reach(phase)
                until(lambda: phase in session._trial.errors)

            with background(session.run) as running:
                try:
                    tab.goto(page.url)
                    tab.wait_for_selector("#quality li")
                    assert tab.locator("#quality .good").count() == 8
                    tab.keep("ready")
                    tab.click("#start")
                    shown = []
                    for attempt in range(3):
                        go_to("rest")
                        go_to("cue")
                        shown.append(tab.inner_text("#word"))
                        tab.keep(f"cue-{attempt}")
                        go_to("delay")
                        assert tab.is_hidden("#word")
                        before = local_clock()
                        go_to("imagine")
                        assert before < session._trial.starts["imagine"] < local_clock()
                        tab.keep("imagine")
                        go_to("relax")
                        until(lambda: session.n_done == max(attempt, 1))  # noqa: B023
                        if attempt == 0:
                            tab.keyboard.press("x")
                            tab.keyboard.press("Space")
                            tab.reach("paused")
                            assert "0 of 2 · 1 marked wrong" in tab.inner_text("#count")
                            tab.keep("paused")
                            tab.keyboard.press("Space")
                    permits.append(True)
                    tab.reach("done")
                    assert "2 of 2 trials" in tab.inner_text("#message")
                    assert tab.evaluate("document.fullscreenElement !== null && document.images.length === 0")
                finally:
                    page.receive({"action": "finish"})
            running.result()
    assert events(tmp_path)["trial_type"].tolist() == ["BAD_wrong", *shown[1:]]
    assert Recordings(tmp_path / "study").load().label_names == shown[1:]
    assert sorted(shown[1:]) == sorted(design.words)
    assert session.writer.marker_errors["median"] > 0.5 / stream.sfreq


def test_a_cue_that_no_page_shows_pauses_the_session(tmp_path):
    design = Design(("yes", "no"), 1, duration=0.25, cue=0.1, delay=0.5, jitter=0.1, relax=0.25)
    with SimulatedParticipant(unique(), design.words) as participant, Page() as page:
        stream = EEGStream("headset", find_streams([participant.name], PATIENCE)[0], 20)
        with closing(stream), closing(cue_outlet(participant.name)) as cues:
            session = Session(stream, design, page, cues, tmp_path, "01")
            page.receive({"action": "start"})
            with background(session.run), closing(page.states()) as states:
                try:
                    until(lambda: next(states).get("phase") == "paused")
                finally:
                    page.receive({"action": "finish"})
    assert session.n_done == 0
    assert "BAD_unseen" in events(tmp_path)["trial_type"].tolist()


def test_decisions_are_on_disk_and_on_the_page_as_they_are_made(tab, model, decoder, raw, tmp_path, monkeypatch):
    amplifier, pages, lives = Amplifier(unique("headset"), raw.ch_names, SFREQ), [], []
    real = decode_command.LiveDecoder
    monkeypatch.setattr(decode_command, "Page", lambda port: pages.append(Page(port)) or pages[0])
    monkeypatch.setattr(decode_command, "LiveDecoder", lambda *args, **kw: lives.append(real(*args, **kw)) or lives[0])
    output, expected = tmp_path / "live.csv", decoder.decode(raw, step=2).iloc[0]
    with background(main, ["decode", str(model), "--stream", amplifier.name, "--page", f"--output={output}"]) as done:
        try:
            tab.goto(until(lambda: pages)[0].url)
            until(lambda: lives)
            amplifier.send(raw.get_data(units="uV"), range(round(3 * SFREQ)))
            until(lambda: output.exists() and len(output.read_text().splitlines()) == 2)
            tab.wait_for_function("() => document.getElementById('count').textContent === 'decision 1'")
            assert tab.text_content("#word") == expected["predicted"]
            assert tab.text_content("#confidence") == f"confidence {expected['confidence']:.0%}"
            tab.keep("decision")
        finally:
            until(lambda: lives)[0]._deadline = 0
    assert done.result() == 0


def test_the_page_shows_the_evidence_grow_and_the_words_so_far(tab, decoder):
    accumulator, first = Accumulator(None, decoder.classes, 0.9), decoder.classes[0]
    live = SimpleNamespace(decoder=decoder, accumulator=accumulator, status="decoding")
    trial = {"onset": 0.0, "event": "", "label": "", "predicted": first}
    trial |= {f"p_{name}": share for name, share in zip(decoder.classes, (0.8, 0.2), strict=True)}
    with Page() as page:
        screen = Screen(page, live, "headset")
        tab.goto(page.url)
        for caption, words in (
            ("1 repetition so far: once more", []),
            ("confidence 94% after 2 repetitions", [first]),
            ("1 repetition so far: once more", [first]),
        ):
            screen.update(accumulator.add(trial))
            tab.get_by_text(caption).wait_for()
            assert tab.locator("#words li").all_text_contents() == words
        assert tab.locator("#classes progress").first.evaluate("bar => bar.value") == pytest.approx(0.8)
        assert "cannot check a confidence" in tab.inner_text("#caution")


def ask(page, method, path, body=None, **headers):
    connection = HTTPConnection(urlsplit(page.url).netloc, timeout=PATIENCE)
    with closing(connection):
        connection.request(method, path, body, {key.replace("_", "-"): value for key, value in headers.items()})
        return connection.getresponse().status


def test_only_its_own_page_may_talk_to_the_server():
    with Page() as page:
        start, as_json = json.dumps({"action": "start"}), {"Content_Type": "application/json"}
        assert page._server.server_address[0] == "127.0.0.1"
        for stranger in (
            {"Host": "other.test"},
            {"Origin": "http://other.test"},
            {"Origin": "null"},
            {"Sec_Fetch_Site": "same-site"},
        ):
            assert [ask(page, "GET", path, **stranger) for path in ("/", "/state")] == [403, 403]
            assert ask(page, "POST", "/action", start, **as_json, **stranger) == 403
        assert ask(page, "POST", "/action", start, Content_Type="text/plain") == 403
        assert ask(page, "GET", "/../page.py") == 404
        for body in ("", "[]", '{"action": "other"}', '{"action": "shown", "screen": 1, "sent": NaN, "held": 0}'):
            assert ask(page, "POST", "/action", body, **as_json) == 400
        assert not list(page.actions()) + list(page.confirmations())
        assert ask(page, "POST", "/action", start, **as_json, Origin=page.url.rstrip("/")) == 204
        assert list(page.actions()) == ["start"]
