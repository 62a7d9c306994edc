"""Putting the command's advice, which is for a terminal, in the words of the dialogs."""

from __future__ import annotations

import re

_IN_QGIS = {
    r' Run it with: aeq-cmm run ".*"': "",
    r', then run it with: aeq-cmm run ".*"': ", and then run 'Stochastic assignment'.",
    r'Write a starter with: aeq-cmm install ".*"': "Run 'Prepare an existing project' first.",
    r'To map what looks wrong: aeq-cmm check ".*"': "The layer 'What looks wrong' shows where.",
    r'and add: --mapping ".*"': "and choose it as the mapping file.",
    r'To run it again: aeq-cmm run ".*?" "(.*?)".*': r"To run it again, give 'Stochastic assignment' the file \1",
    r"To make it the model: aeq-cmm adopt .*": "To make it the model, calibrate again with both of the boxes ticked.",
    r"the adopted model: aeq-cmm run .*": "the adopted model, run 'Stochastic assignment'.",
    r"'aeq-cmm scenarios'": "'Solve scenarios'",
    r"The link file links\.gpkg": "The layer of links",  # the command is given copies, which the user never sees
    r"The node file nodes\.gpkg": "The layer of nodes",
    r"Give --demand,": "Import the links again with a table or a file of trips,",
    r"(Give one with|give) --crs": "set the layer's coordinate system",
    r"give lines and --nodes": "choose a layer of nodes",
    r"overwrite it \(--overwrite, or overwrite=True\)": "tick the box that replaces it",
    r"\(--algorithm mnp-sue\)": "in the dialog",
}


def in_words_of_qgis(text: str) -> str:
    """Replace each command or option that a dialog has."""
    for pattern, words in _IN_QGIS.items():
        text = re.sub(pattern, words, text)
    return text
