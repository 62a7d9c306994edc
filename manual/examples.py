"""Following a page of the manual as a reader would. The tests do that, and so does `pictures.py`.

A block that names a file is saved there, or added to it if the name starts with +. `sh` blocks are run. `shell` blocks
are not, as they need the reader's own data. A `text` block is part of what the commands above it print.
"""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent


class Block(NamedTuple):
    """A fenced block of a page."""

    language: str
    file: str
    code: str

    def save(self, folder: Path) -> None:
        """Write the file that it names."""
        mode = "a" if self.file.startswith("+") else "w"
        with (folder / self.file.removeprefix("+")).open(mode, encoding="utf-8") as stream:
            stream.write(self.code)

    def commands(self) -> list[list[str]]:
        """Return the arguments of each line that calls `aeq-cmm`, if the block is one that is run."""
        lines = [shlex.split(line, comments=True) for line in self.code.splitlines() if self.language == "sh"]
        return [words[1:] for words in lines if words[:1] == ["aeq-cmm"]]


def blocks_in(text: str) -> list[Block]:
    """List the fenced blocks of some Markdown."""
    return [Block(*found) for found in re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)]


def blocks(page: str) -> list[Block]:
    """List those of a page, which is named from the top of the checkout."""
    return blocks_in((ROOT / page).read_text(encoding="utf-8"))
