"""The download script, against a loopback server laid out as PhysioNet is believed to be."""

import hashlib
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import wfdb

from scripts.fit.cases import icu_alarms, strip_labels

CUDB = [f"cu0{n}.{kind}" for n in (1, 2, 3) for kind in ("hea", "dat", "atr")]
CUDB += ["RECORDS", "cu01.hea-", "old/cu09.hea", "../cu00.hea"]


def files(records, extensions):
    return [f"{record}.{kind}" for record in records.split() for kind in extensions.split()]


def fetched(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


@pytest.fixture
def serve(tmp_path):
    """A file holds its own name, unless `contents` has something else for it."""

    def serve(path, names, contents=None):
        folder, sums = tmp_path / "site" / path, ""
        folder.mkdir(parents=True)
        for name, content in ({name: name.encode() for name in names} | (contents or {})).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
            sums += f"{hashlib.sha256(content).hexdigest()} {name}\n"
        (folder / "SHA256SUMS.txt").write_text(sums)
        return folder

    return serve


@pytest.fixture
def fetch(tmp_path, pytestconfig, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        script = pytestconfig.rootpath / "scripts" / "fetch_data.py"
        url = f"http://127.0.0.1:{server.server_port}"

        def fetch(*arguments, python=()):
            command = [sys.executable, *python, script, tmp_path / "data", *arguments, "--url", url]
            return subprocess.run(command, capture_output=True, text=True)

        yield fetch
        server.shutdown()


def test_every_second_record_is_fetched_once_and_repaired(fetch, serve, tmp_path):
    served, folder = serve("cudb/1.0.0", CUDB), tmp_path / "data" / "cudb"
    assert fetch("cudb").stdout == "cudb: 2 records\n"
    (served / "cu01.dat").unlink()
    (folder / "cu03.dat").write_text("damaged")
    assert fetch("cudb").returncode == 0
    assert fetched(folder) == {name: name for name in CUDB[:3] + CUDB[6:9]}
    assert fetch("cudb", "--whole").stdout == "cudb: 3 records\n"


def test_a_wrong_checksum_is_an_error_and_leaves_no_file(fetch, serve, tmp_path):
    (serve("cudb/1.0.0", CUDB) / "cu03.dat").write_text("damaged")
    done = fetch("cudb")
    assert done.returncode == 1
    assert "cu03.dat: its checksum is wrong" in done.stderr
    assert not list((tmp_path / "data").rglob("cu03.dat*"))


def test_afdb_comes_without_its_signals(fetch, serve, tmp_path):
    serve("afdb/1.0.0", files("04015 04043", "hea dat atr qrs"))
    assert fetch("afdb").returncode == 0
    assert set(fetched(tmp_path / "data" / "afdb")) == set(files("04015 04043", "hea atr qrs"))


def test_ludb_goes_by_number_and_not_by_the_order_of_names(fetch, serve, tmp_path):
    table = b'ID,Sex\n1,"F\n"\n2,"M\n"\n10,"F\n"\n11,"M\n"\n'
    names = files("data/1 data/2 data/10 data/11", "hea dat ii v5")
    serve("ludb/1.0.1", names, {"ludb.csv": table})
    assert fetch("ludb").returncode == 0
    expected = {name: f"data/{name}" for name in files("1 11", "hea dat ii v5")}
    expected["ludb.csv"] = 'ID,Sex\n1,"F\n"\n11,"M\n"\n'
    assert fetched(tmp_path / "data" / "ludb") == expected


def test_the_strips_of_several_folders_go_into_one_with_their_labels(fetch, serve, tmp_path):
    records = "training/A00/A00001 training/A00/A00002 training/A01/A01001 validation/A00/A00001"
    labels = {"training/REFERENCE-v3.csv": b"A00/A00001,N\nA00/A00002,O\nA01/A01001,~\n"}
    serve("challenge-2017/1.0.0", files(records, "hea mat"), labels)
    assert fetch("cinc2017").stdout == "cinc2017: 2 records\n"
    folder = tmp_path / "data" / "cinc2017"
    assert strip_labels(folder.parent) == {folder / "A00001": "N", folder / "A01001": "~"}
    assert fetched(folder)["A00001.mat"] == "training/A00/A00001.mat"


def test_an_alarm_keeps_its_first_lead_up_to_the_alarm(fetch, serve, tmp_path):
    counts = np.random.default_rng(0).integers(-9000, 9000, (330 * 250, 2)).astype("<i2")
    counts[7, 0] = -32768  # missing
    header = "a103l 2 250 82500\na103l.mat 16+24 7247/mV 16 0 0 0 0 II\n"
    header += "a103l.mat 16+24 1.052e+04/NU 16 0 0 0 0 PLETH\n#Asystole\n#False alarm\n"
    contents = {
        "training/a103l.hea": header.encode(),
        "training/a103l.mat": bytes(24) + counts.tobytes(),
        "training/ALARMS": b"a103l,Asystole,0\na104s,Asystole,1\n",
    }
    served = serve("challenge-2015/1.0.0", files("training/a104s", "hea mat"), contents)
    assert fetch("cinc2015").stdout == "cinc2015: 1 records\n"
    record = tmp_path / "data" / "cinc2015" / "a103l"
    assert icu_alarms(tmp_path / "data") == {record: ("Asystole", False)}
    kept = wfdb.rdrecord(str(record))
    assert (kept.sig_name, kept.adc_gain) == (["II"], [200])
    expected = np.where(counts[:75_000, :1] == -32768, np.nan, counts[:75_000, :1] / 7247)
    np.testing.assert_allclose(kept.p_signal, expected, atol=0.0025)
    (served / "training" / "a103l.mat").unlink()
    assert fetch("cinc2015").returncode == 0


def test_what_is_lacking_is_named(fetch, serve):
    serve("challenge-2017/1.0.0", files("training/A00/A00001", "hea mat"))
    assert "lists no REFERENCE-v3.csv" in fetch("cinc2017").stderr
    assert "pip install wfdb" in fetch("cinc2015", python=["-S"]).stderr
