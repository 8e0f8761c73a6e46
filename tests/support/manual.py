"""The manual's sections, and running their worked examples."""

import re
import shlex
from pathlib import Path

from click.testing import CliRunner

from windstream.cli import commands

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
FENCE = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)


def section(page, heading=None):
    """A page, or its text from a heading to the next one that is not below it."""
    text = (DOCS / page).read_text(encoding="utf-8")
    if heading is None:
        return text
    start = re.search(rf"^(##+) {re.escape(heading)}\n", text, re.MULTILINE)
    return re.split(rf"^#{{2,{len(start[1])}}} ", text[start.end() :], flags=re.MULTILINE)[0]


def blocks(text, language):
    return [code for its_language, code in FENCE.findall(text) if its_language == language]


def follow(text):
    """Run the commands of a section's console block, and compare any output that it shows."""
    [console] = blocks(text, "console")
    for line, shown in re.findall(r"^\$ windstream (.*)\n([^$]*)", console.replace("\\\n", ""), re.MULTILINE):
        result = CliRunner().invoke(commands, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        assert result.stdout.startswith(shown), result.stdout
