"""Digests of our own source, so that nothing that other code compiled or solved is used again."""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# No saved result depends on these. The last two are folders of the package in a wheel only.
_NOT_SOLVING = {"cli", "importers", "paper", "reports", "validation", "project_templates", "qgis_plugin"}


def module_digest(module: str, package: Path = _PACKAGE) -> str:
    """Return a digest of a module, and of all the package's modules that it imports, directly or not."""
    found: set[Path] = set()
    waiting = _files_of([module], package)
    while waiting:
        found |= waiting
        waiting = {imported for path in waiting for imported in _imported_files(path, package)} - found
    return _digest(found, package)


@cache
def solver_digest(package: Path = _PACKAGE) -> str:
    """Return a digest of all the code that reads, changes, solves or saves a model."""
    paths = (path for path in package.rglob("*.py") if path.relative_to(package).parts[0] not in _NOT_SOLVING)
    return _digest(paths, package)


def _digest(paths: Iterable[Path], package: Path) -> str:
    sources = sorted((path.relative_to(package).as_posix(), _source(path)) for path in paths)
    return hashlib.sha256("\0".join(text for pair in sources for text in pair).encode()).hexdigest()[:12]


@cache
def _source(path: Path) -> str:
    """Return a file's text, which is the same whatever its line ends are."""
    return path.read_text(encoding="utf-8")


def _files_of(names: Iterable[str], package: Path) -> set[Path]:
    """Return the files of those dotted names that are modules of the package."""
    stems = [package.parent.joinpath(*name.split(".")) for name in names if name.partition(".")[0] == package.name]
    return {path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()}


@cache
def _imported_files(path: Path, package: Path) -> set[Path]:
    parent = ".".join(path.parent.relative_to(package.parent).parts)
    return _files_of(_imported_names(_parse_head(_source(path)), parent), package)


def _parse_head(source: str) -> ast.Module:
    """Parse a module up to the definition that follows its last import. The rest would slow every start."""
    end = source.find("\n\n\n", max(source.rfind("import"), 0))
    with suppress(SyntaxError):  # the cut fell inside a statement
        return ast.parse(source[:end] if end > 0 else source)
    return ast.parse(source)


def _imported_names(node: ast.AST, parent: str) -> Iterator[str]:
    """Yield the dotted name of all that some code imports, at any depth. Relative imports start from `parent`."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), parent)
        yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported_names(child, parent)
