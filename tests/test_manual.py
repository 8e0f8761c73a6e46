"""The manual as a whole: its links, what it must name, and its tutorial."""

import json
import os
import re
import signal
import subprocess
import sys

from tests.support.brokers import free_port, is_listening, wait_for
from tests.support.daemon import get
from tests.support.deploy import SEARCH_PATH, tool
from tests.support.manual import DOCS, FENCE, ROOT, blocks, section
from tests.support.sample import sample_frame
from windstream import sample
from windstream.cli import commands

PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md")), *ROOT.glob("windstream/**/*.md")]
TEXT_SUFFIXES = {"", ".py", ".html", ".js", ".json", ".toml", ".yml", ".yaml", ".conf", ".service", ".sh"}


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def links(page):
    return [link for link in re.findall(r"\]\(([^)]+)\)", prose(page)) if "://" not in link]


def resolves(source, link):
    """A heading's anchor is made as GitHub makes it."""
    path, _, anchor = link.partition("#")
    target = source.parent / path if path else source
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_link_in_the_manual_leads_to_a_file_and_a_heading():
    assert [(page.name, link) for page in PAGES for link in links(page) if not resolves(page, link)] == []


def test_every_page_that_the_source_or_a_deployed_file_names_is_there():
    files = [path for folder in ("windstream", "benchmarks", "deploy") for path in (ROOT / folder).rglob("*")]
    named = [
        (path.name, link)
        for path in [*files, ROOT / "config.toml"]
        if path.is_file() and path.suffix in TEXT_SUFFIXES and "secrets" not in path.parts
        for link in re.findall(r"(?<![\w/])docs/[\w/]+\.\w+(?:#[\w-]+)?", path.read_text(encoding="utf-8"))
    ]
    assert ("engine.py", "docs/architecture.md") in named
    assert [(name, link) for name, link in named if not resolves(ROOT / "README.md", link)] == []


def test_the_readme_leads_to_every_page():
    assert {f"docs/{page.name}" for page in DOCS.glob("*.md")} <= set(links(ROOT / "README.md"))


def test_the_reference_names_every_command_and_route():
    assert [name for name in commands.list_commands(None) if f"`{name}`" not in section("reference.md")] == []
    routes = re.findall(r"^route (\S+)", (ROOT / "tests/surface.txt").read_text(encoding="utf-8"), re.MULTILINE)
    listed = section("reference.md", "Routes").replace("<series>", "farm")
    assert routes
    assert [route for route in routes if f"`{route}`" not in listed] == []


def test_the_tutorial_goes_from_an_export_to_a_forecast_on_the_page(tmp_path):
    """Its commands run as written after the installation, on the sample's first day and on free ports."""
    tool("mosquitto_pub")
    tutorial = section("tutorial.md")
    _, backtest, start, send = blocks(tutorial, "sh")
    (checkout := tmp_path / "windstream/sample").mkdir(parents=True)
    sample_frame(1).to_csv(checkout / "scada.csv.gz", index=False)
    (checkout / "turbines.csv").write_bytes(sample.TURBINES.read_bytes())

    port, page = free_port(), f"127.0.0.1:{free_port()}"
    (tools := tmp_path / "tools").mkdir()
    (tools / "windstream").write_text(
        f"#!{sys.executable}\nfrom windstream import cli\nfrom windstream.config import mqtt\n"
        f"mqtt.EMBEDDED_URL = 'mqtt://127.0.0.1:{port}'\ncli.main()\n"
    )
    (tools / "windstream").chmod(0o755)
    for client in ("mosquitto_pub", "mosquitto_sub"):
        (tools / client).write_text(f"-h 127.0.0.1\n-p {port}\n")
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{SEARCH_PATH}", "XDG_CONFIG_HOME": str(tools)}
    environment |= {"WINDSTREAM_HTTP_LISTEN": page, "WINDSTREAM_FORECAST_MEMBERS": "ridge"}

    def terminal(script, folder):
        command = ["bash", "-ec", script]
        return subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, start_new_session=True
        )

    farm = tmp_path / "my-farm"
    assert "persistence" in terminal(backtest, tmp_path).communicate()[0]
    assert "R80711" in (farm / "report.html").read_text(encoding="utf-8")
    (farm / "config.toml").write_text(*blocks(tutorial, "toml"))
    terminals = [first := terminal(start, farm)]
    try:
        # `check` listens on the broker's port too, so the page is what tells that `run` has begun.
        wait_for(lambda: first.poll() is not None or is_listening(int(page.partition(":")[2])), 120)
        wait_for(lambda: get(f"http://{page}", "/readyz")[0] == 200)
        terminals.append(terminal(send, farm))
        forecast = json.loads(terminals[1].communicate(timeout=120)[0])
        assert forecast["p10_kw"] < 4 * 812.4 < forecast["p90_kw"]
        assert "my-farm" in get(f"http://{page}", "/")[1]
    finally:
        for each in terminals:
            if each.poll() is None:
                os.killpg(each.pid, signal.SIGTERM)
    assert "Imported 576 readings" in first.communicate(timeout=60)[0]
