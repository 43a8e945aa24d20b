"""A stand-in for W&B's server on 127.0.0.1. It knows enough to drive the real client, and keeps what it is sent.

The client's processes are given it as their proxy too, so a request for any other host arrives here, is refused, and
fails the test.
"""

import gzip
import json
import re
import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote

import pytest

from tests.offline_wandb import private_wandb  # noqa: F401

ENTITY = "lab"


@dataclass
class StoredRun:
    """`lines` has each streamed file by line number, so what is sent twice is there once."""

    fields: dict = field(default_factory=dict)
    lines: dict = field(default_factory=lambda: defaultdict(dict))
    exit_code: int | None = None

    @property
    def history(self):
        return [json.loads(line) for _, line in sorted(self.lines["wandb-history.jsonl"].items())]

    @property
    def last(self):
        return {key: value for row in self.history for key, value in row.items()}

    @property
    def config(self):
        return {key: item["value"] for key, item in json.loads(self.fields["config"]).items()}

    def curve(self, key):
        return [row[key] for row in self.history if key in row]


class Server(ThreadingHTTPServer):
    """`trouble(path)` may return a status with which to refuse a request. `orders` are the values for agents to run."""

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.lock = threading.Lock()
        self.runs, self.artifacts, self.files, self.sweeps = defaultdict(StoredRun), {}, {}, {}
        self.orders, self.agents, self.given = [], [], {}
        self.trouble, self.n_refused, self.unexpected = lambda path: None, 0, []
        self.start()

    def start(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def go_away(self):
        """Connections are refused. The port stays ours, so that nothing else can answer there."""
        self.shutdown()
        self.socket.close()
        self.socket = type(self.socket)()
        self.server_bind()

    def come_back(self):
        self.server_activate()
        self.start()

    def handle_error(self, request, client_address):
        """A client that is killed, or gives up, leaves in mid-request."""

    def by_name(self):
        return {run.fields["displayName"]: run for run in self.runs.values()}

    def stream(self, name, content):
        run = self.runs[name]
        for file, chunk in (content.get("files") or {}).items():
            run.lines[file] |= dict(enumerate(chunk["content"], chunk["offset"]))
        if content.get("complete"):
            run.exit_code = content.get("exitcode", 0)
        return {"exitcode": None, "limits": {}}

    def answer(self, operation, given):
        match operation:
            case "Viewer" | "GetViewer" | "GetDefaultEntity":
                return {"viewer": {"id": "1", "entity": ENTITY, "username": ENTITY, "teams": {"edges": []}}}
            case "ServerFeaturesQuery":
                return {"serverInfo": {"features": []}}
            case "RunStoppedStatus":
                return {"project": {"run": {"stopped": False}}}
            case "UpsertBucket":
                return self._upsert_run(given)
            case "CreateRunFiles":
                files = [{"name": name, "uploadUrl": self._place(given["run"], name)} for name in given["files"]]
                return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}
            case "UpsertSweep" | "SweepWithRuns" | "CreateAgent" | "Heartbeat":
                return self._of_sweeps(operation, given)
        return self._of_artifacts(operation, given)

    def _upsert_run(self, given):
        name = given.get("name") or given["id"]
        is_new = name not in self.runs
        fields = self.runs[name].fields
        fields |= {key: value for key, value in given.items() if value is not None}
        bucket = {
            "id": name,
            "name": name,
            "displayName": fields.get("displayName"),
            "sweepName": fields.get("sweep"),
            "project": {"id": "1", "name": fields.get("project"), "entity": {"id": "1", "name": ENTITY}},
        }
        return {"upsertBucket": {"bucket": bucket, "inserted": is_new}}

    def _of_sweeps(self, operation, given):
        match operation:
            case "UpsertSweep":
                name = f"sweep{len(self.sweeps) + 1}"
                self.sweeps[name] = given["config"]
                project = {"id": "1", "name": given["projectName"], "entity": {"id": "1", "name": ENTITY}}
                return {"upsertSweep": {"sweep": {"name": name, "project": project}, "configValidationWarnings": []}}
            case "SweepWithRuns":
                return {"project": {"sweep": {"config": self.sweeps[given["sweep"]], "runs": {"edges": []}}}}
            case "CreateAgent":
                self.agents.append(f"agent{len(self.agents) + 1}")
                return {"createAgent": {"agent": {"id": self.agents[-1]}}}
        commands = []
        if not json.loads(given["runState"]):
            commands = [self._next_order(given["id"])]
        return {"agentHeartbeat": {"agent": {"id": given["id"]}, "commands": json.dumps(commands)}}

    def _next_order(self, agent):
        if not self.orders:
            return {"type": "exit"}
        values, name = self.orders.pop(0), f"trial{len(self.given) + 1}"
        self.given[name] = agent, values
        args = {key: {"value": value} for key, value in values.items()}
        return {"type": "run", "run_id": name, "program": "train", "args": args}

    def _of_artifacts(self, operation, given):
        match operation:
            case "ArtifactType":
                return {"project": {"artifact": None}}
            case "ArtifactByID":
                return {"artifact": self._stored_artifact(given["id"])}
            case "CreateArtifact":
                key = given["input"]["clientID"]
                self.artifacts[key] = given["input"] | {"committed": False}
                artifact = {"id": key, "state": "PENDING", "artifactSequence": {"latestArtifact": None}}
                return {"createArtifact": {"artifact": artifact}}
            case "CreateArtifactManifest" | "UpdateArtifactManifest":
                key = given.get("artifactID") or given["artifactManifestID"]
                file = {"id": key, "uploadUrl": self._place(key, "wandb_manifest.json"), "uploadHeaders": []}
                return {operation[0].lower() + operation[1:]: {"artifactManifest": {"id": key, "file": file}}}
            case "CreateArtifactFiles":
                nodes = [
                    {
                        "uploadUrl": self._place(file["artifactID"], file["name"]),
                        "uploadHeaders": [],
                        "artifact": {"id": file["artifactID"]},
                    }
                    for file in given["input"]["artifactFiles"]
                ]
                return {"createArtifactFiles": {"files": {"edges": [{"node": node} for node in nodes]}}}
            case "CommitArtifact":
                self.artifacts[given["artifactID"]]["committed"] = True
                return {"commitArtifact": {"artifact": {"id": given["artifactID"], "digest": ""}}}
        self.unexpected.append(f"{operation} {given}")
        return {}

    def _stored_artifact(self, key):
        given = self.artifacts[key]
        project = {"id": "1", "internalId": "1", "name": given["projectName"], "entity": {"name": ENTITY}}
        return {
            "id": key,
            "artifactSequence": {"name": given["artifactCollectionName"], "project": project},
            "artifactType": {"name": given["artifactTypeName"]},
            "state": "COMMITTED",
            "digest": given["digest"],
            "createdAt": "2026-01-01T00:00:00",
            "ttlIsInherited": False,
            **dict.fromkeys(("versionIndex", "ttlDurationSeconds", "size", "fileCount"), 0),
            **dict.fromkeys(("description", "metadata", "historyStep", "commitHash", "updatedAt")),
            **{name: [] for name in ("tags", "aliases")},
        }

    def _place(self, owner, name):
        return f"{self.url}/upload/{owner}/{quote(name)}"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body, server = self._body(), self.server
        if not self.path.startswith("/"):
            return self.do_CONNECT()
        with server.lock:
            if status := server.trouble(self.path):
                server.n_refused += 1
                return self._reply(status, {"error": "The stand-in was told to refuse this."})
            if self.path.startswith("/upload/"):
                server.files[tuple(unquote(self.path).split("/", 3)[2:])] = body
                return self._reply(200, {})
            if self.path.endswith("/file_stream"):
                return self._reply(200, server.stream(self.path.split("/")[-2], json.loads(body)))
            if self.path != "/graphql":
                return self.do_CONNECT()
            request = json.loads(body)
            operation = re.search(r"(?:query|mutation)\s+(\w+)", request["query"])[1]
            return self._reply(200, {"data": server.answer(operation, request.get("variables") or {})})

    do_PUT = do_POST

    def do_CONNECT(self):
        self.server.unexpected.append(f"{self.command} {self.path}")
        self._reply(403, {})

    do_GET = do_HEAD = do_CONNECT

    def _body(self):
        if self.headers.get("Transfer-Encoding") == "chunked":
            body = b""
            while size := int(self.rfile.readline(), 16):
                body += self.rfile.read(size + 2)[:size]
        else:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "gzip":
            return gzip.decompress(body)
        return body

    def _reply(self, status, content):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(private_wandb, monkeypatch):  # noqa: F811
    """The client is online, with a made-up key, and knows no address but the stand-in's."""
    standin = Server()
    monkeypatch.delenv("WANDB_MODE")
    settings = {"WANDB_BASE_URL": standin.url, "WANDB_API_KEY": "0" * 40}
    for name in ("http_proxy", "https_proxy", "all_proxy"):
        settings |= dict.fromkeys((name, name.upper()), standin.url)
    settings |= dict.fromkeys(("no_proxy", "NO_PROXY"), "127.0.0.1,localhost")
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    yield standin
    standin.shutdown()
    standin.server_close()
    assert not standin.unexpected, standin.unexpected
