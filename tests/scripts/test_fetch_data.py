"""The download script, against a loopback server laid out as PhysioNet is."""

import hashlib
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

LISTED = [f"cu0{n}.{kind}" for n in (1, 2, 3) for kind in ("hea", "dat", "atr")]
LISTED += ["RECORDS", "cu01.hea-", "old/cu09.hea", "../cu00.hea"]


@pytest.fixture
def served(tmp_path):
    folder = tmp_path / "site" / "cudb" / "1.0.0"
    (folder / "old").mkdir(parents=True)
    for name in LISTED:
        (folder / name).write_text(name)
    sums = (f"{hashlib.sha256(name.encode()).hexdigest()} {name}\n" for name in LISTED)
    (folder / "SHA256SUMS.txt").write_text("".join(sums))
    return folder


@pytest.fixture
def fetch(served, tmp_path, pytestconfig, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        script = pytestconfig.rootpath / "scripts" / "fetch_data.py"
        url = f"http://127.0.0.1:{server.server_port}"
        command = [sys.executable, script, tmp_path / "data", "cudb", "--url", url]
        yield partial(subprocess.run, command, capture_output=True, text=True)
        server.shutdown()


def test_every_second_record_is_fetched_once_and_repaired(fetch, served, tmp_path):
    assert fetch().stdout == "cudb: 2 records\n"
    folder = tmp_path / "data" / "cudb"
    (served / "cu01.dat").unlink()
    (folder / "cu03.dat").write_text("damaged")
    assert fetch().returncode == 0
    expected = {name: name for name in LISTED[:3] + LISTED[6:9]}
    assert {file.name: file.read_text() for file in folder.iterdir()} == expected


def test_a_wrong_checksum_is_an_error_and_leaves_no_file(fetch, served, tmp_path):
    (served / "cu03.dat").write_text("damaged")
    done = fetch()
    assert done.returncode == 1
    assert "cu03.dat: its checksum is wrong" in done.stderr
    assert not list((tmp_path / "data").rglob("cu03.dat*"))
