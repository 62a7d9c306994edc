"""Packing the QGIS plugin."""

import json
import re
import sys
import zipfile
from importlib import import_module
from pathlib import Path

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike, replacing, shipped, template_names
from aeq_cmm.config.abilities import OUR_ALGORITHMS
from aeq_cmm.engine.search.generators import ALL, METHODS, SAMPLED

_FOLDER = "aeq_cmm_qgis"
_FIRST_TEMPLATE = "sioux-falls"


def pack_qgis_plugin(
    path: PathLike,
    *,
    wheel: PathLike | None = None,
    email: str | None = None,
    repository: str | None = None,
    tracker: str | None = None,
    homepage: str | None = None,
) -> Path:
    """Write a zip for QGIS's "Install from ZIP". To publish it in QGIS's repository, give a wheel and four addresses.

    Args:
        path: The zip to write.
        wheel: A wheel of aeq_cmm. The zip then carries it, and the plugin installs it on any computer. Without one, the
            plugin runs `aeq-cmm` with the current Python.
        email: The publisher's email address.
        repository: The web address of the source code.
        tracker: The web address for reports of faults.
        homepage: The web address of the manual.

    Returns:
        The path of the zip.

    Example:
        ```python
        aeq_cmm.pack_qgis_plugin("aeq_cmm_qgis.zip")
        ```
    """
    addresses = _address_lines({"email": email, "repository": repository, "tracker": tracker, "homepage": homepage})
    if addresses and wheel is None:
        raise InputError(
            "A zip with addresses is for publishing, so it needs a wheel. Without one it runs only on this computer. "
            "Use: python dev.py plugin"
        )
    if wheel is not None and not (Path(wheel).match("aeq_cmm-*.whl") and zipfile.is_zipfile(wheel)):
        raise InputError(f"{wheel} is not a wheel of aeq_cmm. Build one with: python dev.py plugin")
    source = shipped("qgis_plugin")
    version = import_module("aeq_cmm").__version__
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(source.glob("*.py")):
            archive.writestr(f"{_FOLDER}/{file.name}", file.read_bytes())
        metadata = (source / "metadata.txt").read_text(encoding="utf-8")
        archive.writestr(f"{_FOLDER}/metadata.txt", f"{metadata}version={version}\n{addresses}")
        archive.writestr(f"{_FOLDER}/LICENSE", shipped("LICENSE").read_bytes())
        methods = list(dict.fromkeys([SAMPLED, ALL, *METHODS]))
        templates = list(dict.fromkeys([_FIRST_TEMPLATE, *template_names()]))
        packed = {"format_version": 1, "algorithms": list(OUR_ALGORITHMS), "methods": methods, "templates": templates}
        if wheel is None:
            packed["python"] = sys.executable
        else:
            packed |= {"python": None, "wheel": Path(wheel).name}
            archive.write(wheel, f"{_FOLDER}/{Path(wheel).name}")
        archive.writestr(f"{_FOLDER}/packed.json", json.dumps(packed))
    return Path(path)


def _address_lines(addresses: dict[str, str | None]) -> str:
    """Return the lines of metadata.txt for the addresses that are given. A % is doubled, as QGIS expands it."""
    given = {key: address for key, address in addresses.items() if address is not None}
    for key, address in given.items():
        form, example = (r"\S+@\S+", "name@example.org") if key == "email" else (r"https?://\S+", "https://example.org")
        if not re.fullmatch(form, address):
            raise InputError(f"The {key} must be an address such as {example}, and not {address!r}.")
    return "".join(f"{key}={address.replace('%', '%%')}\n" for key, address in given.items())
