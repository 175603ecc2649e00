"""Fixtures that time work and put the results in docs/benchmarks.md."""

import re
import time
from pathlib import Path

import matplotlib
import pytest

from .tools import SETTLE, Timed

matplotlib.use("Agg")
DOCS = Path(__file__).parent.parent / "docs"
_tables = {}


def pytest_addoption(parser):
    parser.addoption("--update-docs", action="store_true", help="rewrite docs/benchmarks.md")


@pytest.fixture
def headline(benchmark):
    """Time a test's main call through pytest-benchmark, as `tools.timed` times the others."""

    def run(call, rounds=7):
        time.sleep(SETTLE)
        result = benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)
        return Timed(benchmark.stats["median"], result)

    return run


@pytest.fixture
def report():
    """Add a row, given as {column: value}, to a named table."""
    return lambda table, row: _tables.setdefault(table, []).append(row)


@pytest.fixture
def publish(request, tmp_path):
    """Save a figure: in the docs if they are being updated."""
    folder = DOCS / "images" if request.config.getoption("--update-docs") else tmp_path
    return lambda figure, name: figure.savefig(folder / f"{name}.png", dpi=90)


def markdown(rows):
    columns = list(dict.fromkeys(column for row in rows for column in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def pytest_terminal_summary(terminalreporter, config):
    page = DOCS / "benchmarks.md"
    for name, rows in _tables.items():
        terminalreporter.write_line(f"\n{name}\n{markdown(rows)}")
        opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
        # A table that the page does not ask for is for developers, and is only printed.
        if config.getoption("--update-docs") and opening in page.read_text("utf-8"):
            before, _, after = re.split(f"{opening}|{closing}", page.read_text("utf-8"))
            page.write_text(f"{before}{opening}\n\n{markdown(rows)}\n\n{closing}{after}", "utf-8")
