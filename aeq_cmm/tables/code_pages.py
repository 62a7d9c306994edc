"""Judging the code page of text that is not UTF-8, by its words.

A model's file has few words beyond ASCII, mostly names, and statistics alone often misjudge so little. So a page must
first spell the words in the alphabet of one language, and statistics only choose among the pages that do.
"""

import locale
import os
import re
from itertools import islice

import charset_normalizer

WESTERN = "cp1252"
_LATIN = {  # by page, the letters beyond ASCII of each of its languages
    WESTERN: "àâæçéèêëîïôœùûüÿäöß áéíñóúüàèòïçºª áâãàçéêíóôõúüºª àèéìíòóù åäöæøéüšž áéíóúýþæöðø äöõüšž",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "âçğıİîöşûü",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
}
_SCRIPTS = {  # by page, the letters of a script that is not mixed with Latin in a word
    "cp1251": "\u0400-\u0491",
    "cp1253": "\u0386-\u03ce",
    "cp1255": "\u05d0-\u05ea",
    "cp1256": "\u0621-\u06d2",
    "cp932": "\u3005\u3041-\u30fc\u4e00-\u9fff",
    "cp949": "\uac00-\ud7a3",
    "gbk": "\u4e00-\u9fff",
}
_NAMES = {"gbk": "GBK", "cp932": "Shift JIS", "cp949": "Korean Windows-949"}
_FROM_ODD_BYTE = re.compile(rb"[\x80-\xff][@-~\x80-\xff]{0,200}")
_LETTERS_BEFORE = re.compile(rb"[A-Za-z]*\Z")
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f\xa0‘’“”„«»–—…°·•€§]+")
_MOST_WORDS = 5_000
_ENOUGH = 0.8  # the share of the words that another page must spell


def judged_page(data: bytes) -> str:
    """Return the codec that reads some text best. The usual page stays unless another clearly does better."""
    usual = _usual_page()
    sample = _sample(data)
    shares = {page: _share_spelt(sample, page) for page in (*_LATIN, *_SCRIPTS)}
    best = max(shares.values())
    if best < _ENOUGH or shares.get(usual, best) == best:
        return usual
    pages = [page for page, share in shares.items() if share == best]
    if WESTERN in pages:
        return WESTERN
    return min(pages, key=lambda page: _strangeness(sample, page))


def page_name(page: str) -> str:
    """Return the name by which users know a page."""
    return _NAMES.get(page, page.replace("cp", "Windows-"))


def _usual_page() -> str:
    """Return the computer's own page on Windows, and elsewhere the Western one."""
    own = locale.getencoding().lower().replace("cp936", "gbk") if os.name == "nt" else WESTERN
    return WESTERN if own in {"utf-8", "cp65001"} else own


def _sample(data: bytes) -> bytes:
    """Return the first words that have a byte beyond ASCII, each once."""
    words: dict[bytes, None] = {}
    for match in islice(_FROM_ODD_BYTE.finditer(data), _MOST_WORDS):
        before = _LETTERS_BEFORE.findall(data[max(match.start() - 20, 0) : match.start()])[0]
        words[before + match[0]] = None
    return b" ".join(words)


def _share_spelt(sample: bytes, page: str) -> float:
    """Return the share of the words that a page spells in one language. Two bytes, as in 'm³', are no word."""
    words = _WORD.findall(sample.decode(page, errors="replace"))
    words = [word for word in words if not word.isascii() and len(word.encode(page, errors="replace")) > 2]
    if page in _SCRIPTS:
        forms = [f"[{_SCRIPTS[page]}]+"]
    else:
        forms = [f"(?=.*[A-Za-z])[A-Za-z{letters}{letters.upper()}]+" for letters in _LATIN[page].split()]
    plausible = [word for word in words if page == WESTERN or word.isupper() or word[1:] == word[1:].lower()]
    return max(sum(bool(re.fullmatch(form, word)) for word in plausible) for form in forms) / max(len(words), 1)


def _strangeness(sample: bytes, page: str) -> tuple[float, float]:
    """Rate how unlike any language a page makes the words, by their letters' order and frequency."""
    match = charset_normalizer.from_bytes(sample, cp_isolation=[page], preemptive_behaviour=False).best()
    return (round(match.chaos, 1), -match.coherence) if match else (1.0, 0.0)
