"""Every command and code block of the README and the manual runs, and prints what the page shows.

A page's python blocks share one namespace, and a text block right after one is its output. In a
console block each `$ command` is followed by its output. `...` skips lines or a part of a line.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from decimal import Decimal
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner

from symopt.cli import BAD_INPUT, symopt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

SKIP = "..."
ROUND_OFF = 1e-8
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.(?!\.\.)\d*)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"\.\.\.|{NUMBER.pattern}|\w+|─+|\S")
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)


def same_token(shown, real):
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(real)):
        return shown == real or shown[0] == real[0] == "─"
    a, b = float(shown), float(real)
    is_count = shown.lstrip("-").rstrip(".").isdigit()
    last_digit = 0.0 if is_count else 10.0 ** Decimal(shown).as_tuple().exponent
    return abs(a - b) <= max(0.6 * last_digit, ROUND_OFF * abs(a)) or abs(a) + abs(b) < ROUND_OFF


def same_line(shown, real):
    return matches(TOKEN.findall(shown), TOKEN.findall(real), same_token)


def matches(shown, real, same):
    """Whether the lists agree item by item, where SKIP stands for any number of items."""
    reached = {0}
    for item in shown:
        if item == SKIP:
            reached = set(range(min(reached, default=len(real) + 1), len(real) + 1))
        else:
            reached = {k + 1 for k in reached if k < len(real) and same(item, real[k])}
    return len(real) in reached


def same_output(shown, real):
    lines = [[line.strip() for line in text.splitlines() if line.strip()] for text in (shown, real)]
    return matches(*lines, cache(same_line))


def run_command(command):
    """The exit status and what a terminal would show. Plain symopt commands run in this process."""
    command = command.replace("\\\n", " ")
    words = shlex.split(command, comments=True)
    # A page may clear the cache, but not the one that the other tests are using.
    env = {"SYMOPT_CACHE_DIR": os.path.abspath("cache")} if "cache" in words else {}
    if words[0] == "symopt" and not {"|", ">", "<", "&&"} & set(words):
        ran = CliRunner().invoke(symopt, words[1:], env=env, catch_exceptions=False)
        return ran.exit_code, ran.output
    env["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    ran = subprocess.run(
        command,
        shell=True,
        env=os.environ | env,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    return ran.returncode, ran.stdout


def console_faults(body):
    before, *rest = COMMAND.split(body)
    if before.strip():
        yield f"A console block must begin with '$ ', not with:\n{before}"
    for command, shown in zip(rest[::2], rest[1::2], strict=True):
        status, real = run_command(command)
        if not same_output(shown, real) or (status >= BAD_INPUT and "Error" not in shown):
            yield f"$ {command}\n--- the page shows\n{shown}--- it prints (exit {status})\n{real}"


def page_faults(text, name):
    namespace = {"__name__": "__main__"}
    blocks = list(FENCE.finditer(text))
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        body, line = textwrap.dedent(block[3]), text.count("\n", 0, block.start()) + 1
        if block[2] == "console":
            yield from (f"{name}:{line}: {fault}" for fault in console_faults(body))
        elif block[2] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * line + body, name, "exec"), namespace)
            adjacent = following and not text[block.end() : following.start()].strip()
            real = printed.getvalue()
            if adjacent and following[2] == "text" and not same_output(following[3], real):
                yield f"{name}:{line}:\n--- the page shows\n{following[3]}--- it prints\n{real}"


@pytest.fixture
def working_folder(tmp_path, monkeypatch):
    if (ROOT / "examples").is_dir():
        shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_shows_what_really_happens(page, working_folder):
    faults = list(page_faults(page.read_text(encoding="utf-8"), str(page)))
    if faults:
        pytest.fail("\n\n".join(faults), pytrace=False)


@pytest.mark.parametrize(
    ("shown", "real", "agree"),
    [
        ("x = 0.7071", "x  =  0.70710678", True),
        ("x = 0.7072", "x = 0.70710678", False),
        ("x = -0.7071", "x = 0.7071", False),
        ("7 iterations", "8 iterations", False),
        ("x = 1", "x = 1.4", False),
        ("error 7.6e-07", "error 7.9e-07", False),
        ("f = 0", "f = -3.1e-17", True),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("a\n...\nd", "a\nb\nc", False),
        ("took ... s", "took 0.31 s", True),
        ("converged", "converged\nand more", False),
        ("converged", "stalled", False),
    ],
)
def test_outputs_are_compared_to_the_digits_shown(shown, real, agree):
    assert same_output(shown, real) is agree


def test_a_wrong_page_is_noticed(working_folder):
    page = (
        "```python\nprint(1 + 1)\n```\n\n```text\n3\n```\n"
        '```console\n$ symopt solve "(x - 2)**2"\n...\n  x = 3\n...\n$ symopt solve "("\n...\n```\n'
    )
    assert len(list(page_faults(page, "page"))) == 3
