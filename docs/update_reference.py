"""Rewrites the generated tables in the docs from the code. `make docs` runs it, and a test holds the two together."""

import re
from collections.abc import Iterator
from pathlib import Path

from ahrsd.hil.rig.faults import FAULTS
from ahrsd.hil.rig.scenario import Scenario
from ahrsd.section import Section
from ahrsd.service.config import Config
from ahrsd.service.schema import reference

# The schema's words are those of its error messages. A table's column needs fewer.
_SHORTER = {
    r"(?<=\| )one of |(?<=each )one of ": "",
    r"a number from (\S+) to ": r"\1 to ",
    r"a whole number(?: from)?": "integer",
    r"a number(?= over| at least)": "",
    r"a number": "number",
    r"true or false": "boolean",
    r"a list": "list",
    r"a table, under a name in \[single brackets\]": "table",
}


def _keys(section: type[Section]) -> str:
    def shorten(row: re.Match[str]) -> str:
        allowed = row[2]
        for long, short in _SHORTER.items():
            allowed = re.sub(long, short, allowed)
        return row[1] + " ".join(allowed.split())

    return re.sub(r"(?m)^(\| `[^|]*\|[^|]*)(\|[^|]*\|)", shorten, reference(section))


def _faults() -> str:
    rows = (
        f"| `{name}` | {kind.about} | {f'{kind.amount:.10g}' if kind.amount else ''} | `{kind.part.format('N')}` |\n"
        for name, kind in FAULTS.items()
    )
    return "| Kind | What happens | Default `amount` | Named under |\n|---|---|---|---|\n" + "".join(rows)


def current_pages() -> Iterator[tuple[Path, str]]:
    tables = {"configuration keys": _keys(Config), "scenario keys": _keys(Scenario), "faults": _faults()}
    for path in sorted(Path(__file__).parent.glob("*.md")):
        pattern = r"(?s)(<!-- generated: ([a-z ]+) -->\n).*?(<!-- end -->)"
        yield path, re.sub(pattern, lambda match: match[1] + tables[match[2]] + match[3], path.read_text("utf-8"))


if __name__ == "__main__":
    for page, text in current_pages():
        if text != page.read_text("utf-8"):
            page.write_text(text, "utf-8")
