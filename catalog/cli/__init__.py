"""The `sfhcat` command. Its modules import heavy things inside functions only, to keep `--help` quick."""

import atexit
import gc
import os
import re
import sys
from itertools import pairwise
from pathlib import Path


def main() -> None:
    # Searching the imports' objects for garbage, as they come and at the end, is a fifth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Steps spread over processes. BLAS's spare threads would only spin on the cores that those need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from catalog.cli.failures import reported_failures

    with reported_failures():
        from catalog.cli.app import make_app

        words = [as_meant(word) for word in sys.argv[1:]]
        refuse_misplaced_urls(words)
        make_app(words)(words, prog_name="sfhcat")


def refuse_misplaced_urls(words: list[str]) -> None:
    """Before anything can echo one, store it, or make a folder of it."""
    from catalog.db.urls import is_database_url
    from catalog.errors import UsageError

    for before, word in pairwise(["", *words]):
        option, _, value = word.partition("=") if word.startswith("--") else (before, "", word)
        if option != "--db" and is_database_url(value):
            raise UsageError("a database's URL goes after --db, or in SFHCAT_DB")


def as_meant(word: str) -> str:
    if re.match(r"--[^=\s]*\s", word):
        return " " + word  # a query that opens with an SQL comment would be taken for an option
    # A shell leaves ~ alone in "~/my results" and in --out=~/results, and we would make a folder named ~.
    return re.sub(r"^(--[\w-]+=)?~(?=/)", lambda match: f"{match[1] or ''}{Path.home()}", word)
