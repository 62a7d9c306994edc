"""What kind of traveller a name stands for, such as that of a mode or of a matrix."""

import re
import unicodedata

CAR, TRUCK = "car", "truck"  # the two modes that every imported project has
NOT_ON_ROADS = ("transit", "walk", "bicycle")
_PATTERNS = {  # by kind, the words that tell it. The first kind that fits is taken, so 'cars and vans' are cars.
    "bicycle": r"bi(ke|cycl)\w*|cycl(e|ist)s?|(fahr)?rad|velo|(fiets|rower|polkupyor|cykel|sykkel|bicic)\w*",
    "walk": r"walk\w*|ped(estrian)?s?|foot|fuss\w*",
    "transit": r"transit|bus(es)?|rail|tram|metro|put|pt|ov|oev",
    TRUCK: (
        r"(?!no)\w*(truck|trk|lkw)\w*|(hgv|ogv|hdv|lorr|camion|ciezarow|vracht|lastbil|kuorma|schwerverkehr)\w*"
        r"|heavy|freight|hcv|mcv"
    ),
    CAR: r"(car|auto|automobile|pkw|voiture|coche)s?|sov|hov|sr|da|osobow\w*|personenauto",
    "van": r"(van|lgv|lcv|lieferwagen|lfw)s?|(pakettiaut|dostawcz|bestel)\w*",
}


def words_of(name: str) -> list[str]:
    """Split a name such as 'HGVs_AM' or 'carWork2' into words, in lower case and without accents."""
    plain = unicodedata.normalize("NFKD", name.replace("ß", "ss")).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower())


def kind_of(name: str) -> str | None:
    """Return 'car', 'truck', 'van' or one of NOT_ON_ROADS, or None if the name does not tell."""
    words = words_of(name)
    return next((kind for kind, form in _PATTERNS.items() if any(re.fullmatch(form, word) for word in words)), None)
