"""The hooks of MkDocs, which fit pages that are written as plain Markdown to the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the README as the first page, with its links now starting from `docs`, and the licence to which it leads."""
    root = Path(config.config_file_path).parent
    readme = (root / "README.md").read_text(encoding="utf-8")
    home = readme.replace("](docs/", "](").replace("](LICENSE)", "](LICENSE.txt)")
    files.append(File.generated(config, "index.md", content=home))
    files.append(File.generated(config, "LICENSE.txt", abs_src_path=str(root / "LICENSE")))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Show the name of the file in which a block is to be saved as its title. Plain Markdown hides that name."""
    return re.sub(r"^```(\w+) \+?(\S+)$", r'```\1 title="\2"', markdown, flags=re.MULTILINE)
