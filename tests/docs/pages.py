"""The examples in the README and the docs."""

import re
import shlex
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, pages=PAGES):
    return [
        block
        for page in pages
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


def documents():
    return [each for block in blocks("yaml") for each in yaml.safe_load_all(block)]


def commands(program, pages=PAGES):
    """Each use of it in a shell example, as argv."""
    lines = [line for block in blocks("sh", pages) for line in block.replace("\\\n", "").splitlines()]
    lines += [
        line[2:] for block in blocks("console", pages) for line in block.splitlines() if line[:2] == "$ "
    ]
    words = (shlex.split(re.split(r" > | && ", line)[0], comments=True) for line in lines)
    return [argv for argv in words if argv[:1] == [program]]
