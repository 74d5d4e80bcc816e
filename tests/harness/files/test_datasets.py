"""Fetching public data sets, from a mirror that each test serves itself."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from feederproof import FeederproofError
from feederproof.harness.files import datasets


@pytest.fixture
def serve():
    """Serve a folder on the loopback interface."""
    servers = []

    def start(folder):
        server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
        servers.append(server)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that were to be slept."""
    seconds = []
    monkeypatch.setattr("time.sleep", seconds.append)
    return seconds


@pytest.fixture
def mirror(serve, write, tmp_path, monkeypatch, pauses):
    """The address of a mirror that has the only data set, "toy"."""
    files = {"a.txt": "one", "sub folder/b.txt": "two"}
    for name, text in files.items():
        write(f"site/owner/repo/abc/{name}", text)
    hashes = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}
    monkeypatch.setattr(datasets, "datasets", lambda: {"toy": datasets.Dataset("owner/repo", "abc", "", hashes)})
    monkeypatch.setenv("FEEDERPROOF_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return serve(tmp_path / "site")


def test_fetch_installs_once_and_repairs(mirror):
    with pytest.raises(FeederproofError, match="feederproof data fetch toy"):
        datasets.locate("toy")
    assert datasets.fetch("toy", mirror) == 2
    assert datasets.fetch("toy", mirror) == 0
    file = datasets.locate("toy") / "a.txt"
    file.write_bytes(b"damaged")
    assert datasets.fetch("toy", mirror) == 1
    assert file.read_bytes() == b"one"


@pytest.mark.parametrize("cause", ["SHA-256", "404"])
def test_a_bad_download_installs_nothing(mirror, write, tmp_path, cause):
    file = write("site/owner/repo/abc/sub folder/b.txt", "tampered")
    if cause == "404":
        file.unlink()
    with pytest.raises(FeederproofError, match=cause):
        datasets.fetch("toy", mirror)
    assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("name", datasets.datasets())
def test_the_pinned_hashes_are_those_of_the_data(data, name):
    files = datasets.datasets()[name].files
    assert {path: hashlib.sha256((data(name) / path).read_bytes()).hexdigest() for path in files} == files


def test_the_command_fetches_a_feeder_that_then_runs(data, serve, cli, tmp_path):
    dataset = datasets.datasets()["ieee13"]
    for path in dataset.files:
        copy = tmp_path / "site" / dataset.repository / dataset.commit / path
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes((data("ieee13") / path).read_bytes())
    environment = {"FEEDERPROOF_DATA": tmp_path / "data", "no_proxy": "127.0.0.1"}
    assert "feederproof data fetch ieee13" in cli("init", "ieee13", code=2, **environment).stderr
    cli("data", "fetch", "ieee13", "--mirror", serve(tmp_path / "site"), **environment)
    assert "Wrote ieee13.toml" in cli("init", "ieee13", **environment).stdout


def cut_off_downloads(monkeypatch, count):
    """Let the server send only the first byte of its next `count` files."""
    send_whole_file = SimpleHTTPRequestHandler.copyfile
    cut_files = []

    def send(handler, source, sink):
        if len(cut_files) < count:
            cut_files.append(source)
            sink.write(source.read(1))
        else:
            send_whole_file(handler, source, sink)

    monkeypatch.setattr(SimpleHTTPRequestHandler, "copyfile", send)


def test_a_cut_off_download_is_tried_again(mirror, monkeypatch):
    cut_off_downloads(monkeypatch, count=2)
    assert datasets.fetch("toy", mirror) == 2


def test_a_download_that_is_always_cut_off_is_reported_as_that(mirror, monkeypatch):
    cut_off_downloads(monkeypatch, count=9)
    with pytest.raises(FeederproofError, match="1 bytes read, 2 more expected"):
        datasets.fetch("toy", mirror)


def test_a_busy_server_is_asked_again_after_the_time_that_it_names(mirror, monkeypatch, pauses):
    answer = SimpleHTTPRequestHandler.do_GET
    was_busy = threading.Event()

    def answer_busy_at_first(handler):
        if was_busy.is_set():
            answer(handler)
            return
        was_busy.set()
        handler.send_response(429)
        handler.send_header("Retry-After", "17")
        handler.send_header("Content-Length", "0")
        handler.end_headers()

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", answer_busy_at_first)
    assert datasets.fetch("toy", mirror) == 2
    assert pauses == [17]
