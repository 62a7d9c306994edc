"""What a page opens with: a title in words, a sentence that gives its answer, and a few figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.digits import significant, to_error
from aeq_cmm.common.notes import Note, texts, warning
from aeq_cmm.common.wording import amount, capitalised
from aeq_cmm.config.abilities import model_name
from aeq_cmm.project.folders import ROOT
from aeq_cmm.reports.map.places import link_name
from aeq_cmm.reports.map.scheme import Group
from aeq_cmm.reports.pages import about, period_of, with_stop
from aeq_cmm.results.caveats import interval_width
from aeq_cmm.results.comparison import Comparison, gains_by_seed, notes_of
from aeq_cmm.results.headlines import Headline, headlines
from aeq_cmm.results.result import Result, inside
from aeq_cmm.results.road_names import RoadNames

_CARDS = 4
_BENEFITS = ("benefit_without_choice_hours", "benefit_without_choice")
_LEADING = (  # The first of these that a page has go to its top.
    *(*_BENEFITS, "benefit_without_choice_money", "toll_revenue", "vehicle_hours", "vehicle_time", "delay_hours"),
    *("overloaded_junctions", "vehicle_km", "overloaded_km", "overloaded_links"),
)
_LONGEST_IN_TITLE = 60  # letters of a road's name. With more, the title would crowd out the map.
_SAMPLED_DIGITS = 3  # of a total that counts drawn travellers. A change in one has a digit less.


class Card(NamedTuple):
    """One figure."""

    label: str
    figure: str
    detail: str = ""


class OfStudy(NamedTuple):
    """What a comparison's page takes from the study that it belongs to."""

    title: str | None  # of the scheme
    currency: str | None
    address: str  # of the study's page
    marker: str  # the address of a style sheet that lies beside that page, and shows the links to it


class Opening(NamedTuple):
    """The parts that every page has. `assets/front.html` lays them out."""

    subject: str  # which names the page's file
    kicker: Sequence[str]  # the kind of page, the period and the model, over the title
    title: str
    answer: str
    cards: Sequence[Card]
    about: str
    notes: Sequence[Note]
    converged: bool = True
    more: str = ""  # sentences that qualify the answer

    @property
    def warnings(self) -> list[str]:
        """What the reader should act on."""
        return texts(note for note in self.notes if note.is_warning)

    @property
    def explanations(self) -> list[str]:
        """The other notes."""
        return texts(note for note in self.notes if not note.is_warning)


def in_words(name: str) -> str:
    """Return a name such as 'new_bridge' with spaces."""
    return " ".join(name.replace("_", " ").split()) or name


def project_name(folder: Path) -> str:
    """Return the name of a project's folder, in words."""
    return capitalised(in_words(folder.resolve().name))


def model_of(result: Result) -> str:
    """Name a result's model."""
    record = inside(result).record
    return model_name(record.algorithm) + (" over all routes" if record.draws else "")


def title_of(result: Result, *, plain: bool = False) -> str:
    """Return the assignment file's title, or else one from the project's name. Unless `plain`, it names any scheme."""
    contents = inside(result)
    title = contents.record.title or f"Traffic in {project_name(contents.saved.home.root)}"
    variant = "" if plain else _variant(result)
    return f"{title}: {variant}" if variant else title


def _variant(result: Result) -> str:
    """Name a result's scheme or scenario. It is empty for a plain base."""
    saved, case = inside(result).saved, inside(result).record.case
    if case:
        return in_words(case.scheme or "")
    names = [name for name, plain in ((saved.scenario, ROOT), (saved.name, "base")) if name != plain]
    return ", ".join(map(in_words, names))


def result_opening(result: Result) -> tuple[Opening, list[Card]]:
    """Return the opening of a result's page, and the figures that it has no room for."""
    record = inside(result).record
    digits = _SAMPLED_DIGITS if record.draws else None
    cards = {
        line.key: Card(line.measure.with_unit(record.currency), _figure(line.value, digits))
        for line in headlines(result.figures)
    }
    leading, rest = _parted(cards)
    kicker = ["Traffic assignment", period_of([result]), model_of(result)]
    answer = _result_answer(result)
    notes = result_warnings(result)
    return Opening(
        result.name, kicker, title_of(result), answer, leading, about([result]), notes, result.converged
    ), rest


def result_warnings(result: Result) -> list[Note]:
    """Return what a reader must know of a result."""
    notes = [] if result.converged else [warning("unconverged", "This run did not converge.")]
    for name, user_class in inside(result).record.classes.items():
        if unassigned := user_class.unassigned_trips:
            text = f"{amount(unassigned)} trips of class '{name}' had no route, and are not shown."
            notes.append(warning("unrouted_trips", text, about=name))
    return notes + inside(result).notes


def _result_answer(result: Result) -> str:
    figures, links = result.figures, result.links
    trips = sum(user_class.assigned_trips or 0.0 for user_class in inside(result).record.classes.values())
    if "trip_minutes" in figures:
        travel = f"The {amount(trips)} trips take {_figure(figures['trip_minutes'], 3)} minutes on average"
    else:
        travel = f"Traffic covers {_figure(figures['vehicle_km'], 3)} vehicle-km"
    if not links.voc.max() > 1:
        return f"{travel}, and no road is over capacity."
    worst = int(links.voc.argmax())
    length = _figure(links.distance_m[links.voc > 1].sum() / 1000, 3)
    return with_stop(f"{travel}, and {length} km of road is over capacity, worst on {_road(result, worst)}")


def comparison_opening(
    comparison: Comparison, scheme: Sequence[Group], study: OfStudy | None
) -> tuple[Opening, list[Card]]:
    """Return the opening of a comparison's page, and the figures that it has no room for."""
    a, b = results = comparison.a, comparison.b
    currency = inside(b).record.currency or (study.currency if study else None)
    lines = {line.key: line for line in headlines(comparison.figures)}
    margins = _margins(comparison, lines)
    digits = _SAMPLED_DIGITS - 1 if inside(b).record.draws else None
    cards = {key: _change_card(line, margins[key], digits, currency) for key, line in lines.items()}
    leading, rest = _parted(cards)
    models = " against ".join(dict.fromkeys(model_of(result) for result in (b, a)))
    opening = Opening(
        subject=comparison.name,
        kicker=["Comparison", period_of(results), models],
        title=(study and study.title) or _comparison_title(comparison, scheme),
        answer=with_stop(f"{_outcome(lines, margins, digits)}, and {_largest_change(comparison)}"),
        cards=leading,
        about=f"Before is the result {a.name}, and after is {b.name}. {about(results)}",
        notes=notes_of(comparison),
        converged=comparison.converged,
    )
    return opening, rest


def _margins(comparison: Comparison, lines: dict[str, Headline]) -> dict[str, float]:
    """Return the half-width of each figure's 95% interval, or NaN. In money, a benefit has the same relative error."""
    gains = gains_by_seed(comparison)
    repeats = 1 if gains is None else len(gains.index.unique("repeat"))
    margins = {key: interval_width(line.error, repeats) if line.error > 0 else np.nan for key, line in lines.items()}
    benefit, money = next((lines[key] for key in _BENEFITS if key in lines), None), "benefit_without_choice_money"
    if benefit and benefit.value and money in lines:
        margins[money] = margins[benefit.key] * abs(lines[money].value / benefit.value)
    return margins


def _change_card(line: Headline, margin: float, digits: int | None, currency: str | None) -> Card:
    label = line.measure.with_unit(currency)
    if margin > 0:
        return Card(label, _figure(to_error(line.value, margin), signed=True), f"± {_figure(margin, 2)}")
    share = f"{significant(line.percent, 2):+g}%" if abs(line.percent) >= 0.005 else ""
    return Card(label, _figure(line.value, digits, signed=True), share)


def _comparison_title(comparison: Comparison, scheme: Sequence[Group]) -> str:
    """Say what the scheme does, if it does one thing to one road. Otherwise name the two results."""
    a, b = comparison.a, comparison.b
    has_only_links = comparison.differences.link_id.notna().all()
    if len(scheme) == 1 and has_only_links and scheme[0].deed and len(scheme[0].streets) == 1:
        [street] = scheme[0].streets
        if len(street) <= _LONGEST_IN_TITLE:
            return f"{scheme[0].deed} {street}" + (f", against {_variant(a)}" if _variant(a) else "")
    titles = [inside(result).record.title for result in (b, a)]
    names = [_variant(result) or "the base" for result in (b, a)]
    after, before = titles if all(titles) and titles[0] != titles[1] else names
    return capitalised(f"{after} against {before}" if after != before else in_words(comparison.name))


def _outcome(lines: dict[str, Headline], margins: dict[str, float], digits: int | None) -> str:
    """Word the benefit, or else the change in vehicle-time."""
    line = next(lines[key] for key in (*_BENEFITS, "vehicle_hours", "vehicle_time", "vehicle_km") if key in lines)
    margin = margins[line.key]
    size = _figure(to_error(abs(line.value), margin)) if margin > 0 else _figure(abs(line.value), digits)
    if line.key not in _BENEFITS:
        change = f"{'rises' if line.value > 0 else 'falls'} by {size}" if line.value else "does not change"
        return f"The total of {line.measure.label.lower()} {change}"
    if not line.value:
        return "Travellers neither gain nor lose"
    if margin > abs(line.value):
        return "Any gain or loss to travellers is within the sampling error"
    unit = "hours" if line.key == _BENEFITS[0] else "units of time"
    return f"Travellers {'gain' if line.value > 0 else 'lose'} {size} {unit} in the period"


def _largest_change(comparison: Comparison) -> str:
    change = comparison.links.flow_difference
    row = int(change.abs().argmax())
    if not abs(change.iloc[row]) > 1e-4 * comparison.links.flow_a.max():
        return "no road's traffic changes"
    size = _figure(round(abs(change.iloc[row]), 0 if abs(change.iloc[row]) >= 10 else 2))
    vehicles = f"{size} {'more' if change.iloc[row] > 0 else 'fewer'} vehicles"
    return f"the largest change is {vehicles} one way on {_road(comparison, row)}"


def _road(subject: Result | Comparison, row: int) -> str:
    """Name a link, within a sentence."""
    link = subject.links.iloc[row]
    name = RoadNames(subject.links).of([row])
    if name and not link["name"]:
        return f"the {name[0].lower()}{name[1:]}"
    return name or f"link {link_name(link.link_id * link.direction)}"


def _parted(cards: dict[str, Card]) -> tuple[list[Card], list[Card]]:
    leading = [key for key in _LEADING if key in cards][:_CARDS]
    return [cards[key] for key in leading], [card for key, card in cards.items() if key not in leading]


def _figure(value: float, digits: int | None = None, *, signed: bool = False) -> str:
    """Word a figure, with at most some significant digits. A small one has three at most."""
    if digits is None and abs(value) < 100:
        digits = 3 if abs(value) >= 1 else 2
    return amount(significant(value, digits) if digits else round(value), signed=signed)
