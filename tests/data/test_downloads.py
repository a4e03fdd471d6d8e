import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from pinn_sir import InputError, read_cases
from pinn_sir.data import download
from pinn_sir.data.sources import SOURCES

TABLE = b"data,totale_casi,dimessi_guariti,deceduti,totale_positivi\n2020-03-01,5,1,0,4\n2020-03-02,9,2,1,6\n"


class Publisher(BaseHTTPRequestHandler):
    """Gives the next of its server's `answers`, and the table once they run out."""

    def do_GET(self):
        self.server.requests += 1
        answer = self.server.answers.pop(0) if self.server.answers else "table"
        if answer == "silence":
            self.rfile.read(1)  # Until the client gives up.
            return
        body = b"<html>Please sign in</html>" if answer == "page" else TABLE
        self.send_response(answer if isinstance(answer, int) else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:-9] if answer == "cut" else body)

    def log_message(self, *arguments):
        """Keep the test's output clean."""


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server that stands in for Italy's publisher, with an empty cache."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as running:
        running.answers, running.requests = [], 0
        remote = download.Remote("italy/national.csv", f"http://127.0.0.1:{running.server_port}/national.csv")
        monkeypatch.setitem(SOURCES, "italy", replace(SOURCES["italy"], remotes=(remote,)))
        monkeypatch.setenv("PINN_SIR_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "PAUSES_SECONDS", (0, 0))
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_a_file_is_downloaded_once(server, tmp_path):
    for _ in range(2):
        assert list(read_cases("italy").series("active")) == [4, 6]
    assert server.requests == 1
    assert (tmp_path / "italy" / "national.csv").read_bytes() == TABLE


@pytest.mark.parametrize("trouble", [503, 429, "cut", "silence"])
def test_passing_trouble_is_retried(trouble, server, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 1.0)
    server.answers = [trouble]
    read_cases("italy")
    assert (tmp_path / "italy" / "national.csv").read_bytes() == TABLE


@pytest.mark.parametrize(("trouble", "requests"), [(404, 1), (500, 3), ("cut", 3), ("page", 3)])
def test_a_failure_leaves_nothing_and_says_which_file_to_put_where(trouble, requests, server, tmp_path):
    server.answers = [trouble] * 3
    with pytest.raises(InputError) as refusal:
        read_cases("italy")
    assert SOURCES["italy"].remotes[0].url in str(refusal.value)
    assert str(tmp_path / "italy" / "national.csv") in str(refusal.value)
    assert server.requests == requests
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
