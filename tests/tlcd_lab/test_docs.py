"""Runs every example in the docs, page by page, among the files that `init` writes."""

import re
import runpy
import socket
import threading
from contextlib import closing

import pytest

from design.model import load_model
from drivers.station import Station
from hil.setup.definition import load_test
from hil.setup.rig import load_rig
from tests.lab import ROOT, make_rig

PAGES = sorted((ROOT / "docs").glob("*.md"))


def blocks(page):
    return re.findall(r"^```(sh|python|toml|csv)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_the_examples_run(page, command, tmp_path):
    for kind, text in blocks(page):
        if named := re.match(r"# (\S+\.\w+)", text):
            (path := tmp_path / named[1]).write_text(text, "utf-8")
        if kind == "toml":
            (load_rig if "[limits]" in text else load_test if "[excitation]" in text else load_model)(path)
        elif kind == "python":
            exec(text, {})
        for line in text.splitlines() if kind == "sh" else ():
            assert "error" not in command(line.removeprefix("tlcd-lab "))


def test_the_example_driver_reads_its_gauge(tmp_path):
    source = next(text for kind, text in blocks(ROOT / "docs/hardware.md") if kind == "python")
    (tmp_path / "my_gauge.py").write_text(source, "utf-8")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    rig, done = (
        make_rig(level={"driver": f"{tmp_path / 'my_gauge.py'}:Gauge", "options": {"port": port}}),
        threading.Event(),
    )

    def gauge():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.01):
                sender.sendto(b"12.5", ("127.0.0.1", port))

    threading.Thread(target=gauge, daemon=True).start()
    with closing(Station(rig, 100)) as station:
        done.set()
        assert station.read()[1] == 0.0125 and not rig.is_simulated


def test_the_keys_page_is_current():
    assert runpy.run_path(str(ROOT / "docs/keys.py"))["page"]() == (ROOT / "docs/keys.md").read_text("utf-8")


def test_links_lead_somewhere():
    for page in (*PAGES, ROOT / "README.md"):
        for name, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / name
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                assert anchor.replace("-", " ") in re.findall(
                    r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE
                )
