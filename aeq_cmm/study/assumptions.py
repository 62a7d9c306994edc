"""All that a study assumes, as sentences."""

from collections.abc import Iterable

from aeq_cmm.assignment.elastic import Response
from aeq_cmm.common.wording import amount, counted, joined
from aeq_cmm.config.abilities import model_name
from aeq_cmm.config.appraisal_keys import TAG, USDOT, Appraisal
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.study.checked_study import CheckedStudy
from aeq_cmm.study.stock_check import STOCK
from aeq_cmm.study.valuation import MONEY, Valuation

WITHOUT_CHOICE = (
    "Schemes are ranked on travel time, operating cost, charges and revenue. The value of choice, which is what "
    "drivers gain from routes that suit their own view of the costs, is shown apart."
)
_RATIOS = {
    None: "The benefit-cost ratio is the sum of those three, over the costs.",
    TAG: "The benefit-cost ratio has the form of the UK's TAG, which takes the revenue off the costs, under the line. "
    "A scheme whose revenue exceeds its costs has no ratio.",
    USDOT: "The benefit-cost ratio has the form of USDOT's guidance, which takes the upkeep off the benefits, above "
    "the line. Tolls are transfers, as the revenue there offsets the charges that users pay.",
}


def assumptions(checked: CheckedStudy, *, has_errors: bool) -> list[str]:
    """Word all that a study assumes. `has_errors` says whether a single seed gives errors."""
    study, valuation = checked.file, checked.valuation
    configs = [checked.reader.model_in(period) for period in study.periods]
    sentences = [f"The model is {models_of(checked)}.", WITHOUT_CHOICE, *_periods(study)]
    sentences += valuation.assumptions
    sentences.append(demand_assumption(checked.reader.response, next(iter(study.years)), len(study.years)))
    sentences.append(_errors(study.options.repeats, has_errors=has_errors))
    has_route_sets = all(config.abilities.route_sets for config in configs)
    sentences += _cross_checks(
        checked, {config.assignment.algorithm for config in configs}, has_route_sets=has_route_sets
    )
    if study.appraisal and study.has_annual_values:
        sentences += _appraisal(study, study.appraisal, valuation)
    return sentences + [f"The test '{name}' is the study with {test.test_keys}." for name, test in study.tests.items()]


def models_of(checked: CheckedStudy) -> str:
    """Name the model of a study's periods."""
    configs = [checked.reader.model_in(period) for period in checked.file.periods]
    models = (
        model_words(config.assignment.algorithm, map(config.route_method, config.traffic_classes.values()))
        for config in configs
    )
    return joined(list(dict.fromkeys(models)))


def model_words(algorithm: str, route_methods: Iterable[str]) -> str:
    """Name an algorithm with its classes' route methods, as in 'probit on sampled routes'."""
    name, methods = model_name(algorithm), list(dict.fromkeys(route_methods))
    if ALL in methods:
        return f"{name} over all routes"
    return f"{name} on {joined(methods)} routes" if methods else name


def demand_assumption(response: Response, first_year: int | None = None, years: int = 1) -> str:
    """Say whether demand answers to cost, and what it pivots on."""
    if response.sensitivity:
        sentence = f"Demand is elastic, with a sensitivity of {response.sensitivity:g}."
        later = " The base of each year keeps all its trips, as only 'elasticity' lets congestion suppress a forecast."
        return sentence + later * (years > 1)
    if response.is_elastic:
        values = joined([f"{value:g} for {name}" for name, value in response.elasticities.items()])
        pivot = f"the base of {first_year}, in the later years' bases too" if years > 1 else "the base"
        return f"Trips have an elasticity to cost of {values}. They pivot on the costs of {pivot}."
    return "Demand is fixed: nobody changes where, when or how they travel."


def _periods(study: StudyFile) -> list[str]:
    if not study.has_annual_values:
        return ["There are no annual or present values, as no period has 'hours_a_year'."]
    sentences = [
        f"The period '{name}' lasts {amount(period.period_hours)} h and stands for {amount(period.hours_a_year or 0)} "
        f"h a year, so it counts {amount(period.weight or 0)} times."
        for name, period in study.periods.items()
    ]
    return (
        sentences if study.appraisal else [*sentences, "There are no present values, as the file has no 'appraisal'."]
    )


def _errors(repeats: int, *, has_errors: bool) -> str:
    left_out = "leave out all doubt about the network, the demand and the model."
    if repeats > 1:
        return (
            f"Benefits and revenue are means over {repeats} seeds, whose scatter gives the errors. Those {left_out} "
            "Other figures are the first seed's."
        )
    if has_errors:
        return f"The errors are those of the sample of travellers. They {left_out}"
    return "The errors of the benefits were not measured. 'repeats: 4' measures them."


def _cross_checks(checked: CheckedStudy, own: set[str], *, has_route_sets: bool) -> list[str]:
    algorithms = [name for name in dict.fromkeys(checked.file.options.cross_check) if {name} != own]
    ours = [model_name(name) for name in algorithms if name != STOCK]
    is_elastic = checked.reader.response.is_elastic
    clauses = []
    if ours:
        routes = "the same routes" if has_route_sets else "sampled routes"
        clauses.append(
            f"{joined(ours)} on {routes}" + (", with demand that answers to their costs" if is_elastic else "")
        )
    if STOCK in algorithms:
        clauses.append(model_name(STOCK) + (", on the study's own elastic trips" if is_elastic else ""))
    if not clauses:
        return []
    emissions = ", with the study's own emissions" if checked.valuation.curves else ""
    return [f"The cross-checks are by {'; and by '.join(clauses)}. Each is appraised as the study is{emissions}."]


def _appraisal(study: StudyFile, appraisal: Appraisal, valuation: Valuation) -> list[str]:
    first, last = appraisal.benefit_years[0], appraisal.benefit_years[-1]
    modelled = [year for year in study.years if year is not None]
    (_, first_rate), *steps = sorted(appraisal.discount_rate.items())
    span = f"Benefits run for {counted(appraisal.years, 'year')}, from {first} to {last}."
    rate = f"{_percent(first_rate)} a year to {appraisal.base_year}"
    stepped = "".join(f" From {year} the rate is {_percent(later)}." for year, later in steps)
    sentences = [
        f"{span} They and the costs are discounted at {rate}, in whose prices all money is taken to be.{stepped}"
    ]
    if len(modelled) < 2:
        sentences.append("Every year has the benefits of the one that is modelled.")
    else:
        before = f" Those before {modelled[0]} have its benefits." if first < modelled[0] else ""
        sentences.append(
            f"Benefits are interpolated in straight lines between {' and '.join(map(str, modelled))}, and held after "
            f"{modelled[-1]}.{before}"
        )
    if valuation.curves:
        value = appraisal.emissions_value
        is_valued = value is not None and valuation.unit == MONEY
        sentences.append(
            f"Emissions follow {appraisal.emissions} at each link's mean speed, in every year. Beyond its speeds, its "
            "end values hold, and junctions add none. "
            + (f"A tonne costs {amount(value or 0)}." if is_valued else "They have no money value.")
        )
    if appraisal.cost_uplift:
        sentences.append(f"Every cost and all upkeep are raised by {_percent(appraisal.cost_uplift)}.")
    if valuation.unit == MONEY:
        growth = f"changes by {100 * appraisal.value_growth:+g}% each year after {appraisal.base_year}"
        sentences.append(f"The value of time {growth if appraisal.value_growth else 'does not grow over the years'}.")
        sentences.append(
            "The net present value is the user benefit, the revenue and any value of emissions saved, less the costs. "
            f"{_RATIOS[appraisal.ratio]} A scheme with no cost of its own has the costs of those that it includes, or "
            "else none."
        )
    return sentences


def _percent(share: float) -> str:
    return f"{100 * share:g}%"
