"""The report's first part, for a reader who is not the analyst: the estimates themselves."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...data.prepared.survey import SurveyData
from ...models.estimates.grouping import key_names
from ...models.result import Result
from .. import plots
from ..breakdowns import Breakdowns
from ..comparison import FitOrTable, intervals
from ..findings import areas_differ
from ..naming import last_wave, level_names, named_index
from ..publication import ByFit, Publication
from ..release import is_suppressed, reasons_for, released, suppression_note
from ..reliability import (
    estimates_shares,
    has_bias,
    headline,
    reliability_note,
    share_rows,
    supports_levels,
    to_publish,
)
from .blocks import Section, for_readers
from .methods import estimand, left_out

_MOST_PLOTTED = 40
"""Groups that are few enough for a figure beside their table."""
_MOST_LINES = 6


def whose(name: str, publication: Publication) -> str:
    """The start of a caption."""
    return f"{name}: " if len(publication.fits) > 1 else ""


def by_indicator(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each indicator's rows, which have units of their own."""
    if "indicator" not in table.index.names:
        return {"": table}
    return {str(name): rows for name, rows in table.groupby(level="indicator", sort=False)}


def quantity(result: Result, indicator: str = "") -> str:
    """An axis label."""
    data = result.data
    if indicator in ("", "mean"):
        return plots.style.quantity(data).replace(r"\$", "$")
    return f"{indicator.replace('_', ' ').capitalize()} ({data.outcome_name})"


def with_names(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """With the areas' names in place of their codes."""
    return table.set_axis(named_index(table.index, result.data))


def in_areas(result: Result, table: pd.DataFrame) -> Result | None:
    """The fit in the areas that have nothing suppressed in this table, if there are any."""
    areas = table.index.get_level_values("area")
    kept = areas.unique().difference(areas[is_suppressed(table)], sort=False)
    if len(kept) == areas.nunique():
        return result
    tree = result.tree.copy()
    tree["posterior"] = result.posterior.sel(area=kept.tolist())
    return result.with_tree(tree) if len(kept) else None


def _readable(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    parts = by_indicator(table).values()
    text = pd.concat(
        [for_readers(headline(result, rows), share_rows(result, rows)[0]) for rows in parts]
    )
    if "n" in text:
        # The column of sample sizes says so.
        text["reliability"] = text["reliability"].str.removesuffix(", no sample")
    return with_names(text, result)


def _add_table(section: Section, label: str, publication: Publication, tables: ByFit) -> None:
    """One table for all the outcomes."""
    fits = {name: result for name, result in publication.featured.items() if name in tables}
    if not fits:
        return
    readable = {name: _readable(result, tables[name]) for name, result in fits.items()}
    names = level_names(next(iter(fits.values())).data)
    section.table(publication.joined(readable), label, names=names)


def _told(table: pd.DataFrame, is_share: bool, unit: str = "%") -> list[str]:
    text = for_readers(to_publish(table), is_share, unit)
    return [f"{value} (95% interval {low} to {high})" for value, low, high in text.to_numpy()]


def _on_the_whole(result: Result, overall: pd.DataFrame, when: str) -> str:
    overall = released(overall)
    if not len(overall):
        return f"The estimates are {estimand(result)}{when}."
    figures = _told(overall, estimates_shares(result))
    if "category" in overall.index.names:
        labels = overall.index.get_level_values("category")
        figures = [f"{label} {figure}" for label, figure in zip(labels, figures, strict=True)]
    colon = ":" if len(figures) > 1 else ""
    return f"In the whole population{when}, {estimand(result)} is{colon} {'; '.join(figures)}."


def _in_prose(area: object, result: Result) -> str:
    """A bare number would not be read as an area."""
    return f"{result.data.area_name} {area}" if str(area).isdigit() else str(area)


def _on_the_range(
    result: Result, areas: pd.DataFrame, differences: pd.DataFrame | None
) -> Iterator[str]:
    which = "areas that are not suppressed" if is_suppressed(areas).any() else "areas"
    areas = released(areas)
    is_share = estimates_shares(result)
    figures = _told(areas, is_share)
    names = named_index(areas.index, result.data)
    low = areas["pm"].argmin()
    high = areas["pm"].argmax()
    yield (
        f"The {len(areas):,} {which} run from {figures[low]} in {_in_prose(names[low], result)} to "
        f"{figures[high]} in {_in_prose(names[high], result)}."
    )
    if differences is not None and not supports_levels(result) and areas_differ(result):
        gaps = _told(last_wave(differences)[0].loc[areas.index], is_share, "")
        unit = ", in points," if is_share else ""
        yield f"Their differences from the whole{unit} are surer: {gaps[low]} and {gaps[high]}."


def _in_brief(name: str, publication: Publication) -> Iterator[str]:
    result = publication.fits[name]
    areas, when = last_wave(publication.summaries[name])
    if name in publication.overall:
        yield _on_the_whole(result, last_wave(publication.overall[name])[0], when)
    elif len(result.data.areas) > 1:
        yield f"The estimates are {estimand(result)}{when}."
    else:
        yield _on_the_whole(result, areas, when)
    if areas.index.nlevels == 1 and len(released(areas)) > 1:
        yield from _on_the_range(result, areas, publication.differences.get(name))
    yield from left_out(result.data)
    if note := suppression_note(publication.summaries[name]):
        yield note


def summary_section(publication: Publication) -> Section:
    """The main figures in words, and how to read the rest."""
    section = Section("In brief")
    for name in publication.featured:
        start = "" if publication.is_by_outcome else whose(name, publication)
        section.add("text", start + " ".join(_in_brief(name, publication)))
    bias = (
        "for the volunteers being unlike other people"
        if any(map(has_bias, publication.featured.values()))
        else "takes the sample to be unbiased"
    )
    section.add(
        "text",
        "The estimates come from a model. Given that model, the true value lies between Lower and "
        f"Upper with a chance of 95%. That interval allows for who happened to be sampled, "
        f"and {bias}. Quote an estimate with its interval.",
    )
    return section


def _add_figure(section: Section, name: str, publication: Publication, shown: ByFit) -> None:
    result = publication.fits[name]
    start = f"{name}: " if publication.is_by_outcome else ""
    last, when = last_wave(publication.summaries[name])
    # Households' categories are plotted as other estimates are, with their intervals.
    if isinstance(result.data, SurveyData) and result.data.categories:
        caption = f"{start}Estimated shares{when}. The table has their intervals."
        if in_released := in_areas(result, last):
            section.figure(caption, plots.shares, in_released)
        return
    if len(result.data.areas) * len(shown) == 1 or is_suppressed(last).all():
        return
    plotted = {
        label: _plotted(with_names(last_wave(table)[0], result)) for label, table in shown.items()
    }
    section.figure(
        f"{start}Estimates{when}, with 95% intervals.",
        plots.estimates,
        plotted,
        label=quantity(result),
        percent=estimates_shares(result),
    )


def _plotted(table: pd.DataFrame) -> pd.DataFrame:
    """With the interval to publish alone, and without the suppressed rows."""
    table = released(table)
    return to_publish(table).assign(se=table["psd"]) if "pm" in table else table


def _add_estimator(section: Section, name: str, table: pd.DataFrame, beside: Result) -> None:
    """The table of an estimator, in the words and units of a fit."""
    prob = table.attrs.get("prob", 0.95)
    if prob != 0.95:
        section.add("cautions", [f"These are {prob:.0%} intervals, and not 95% ones."])
    ends = _plotted(table) if "pm" in table else intervals(table)
    text = with_names(for_readers(ends.drop(columns="se"), estimates_shares(beside)), beside)
    section.table(text, f"Estimates of {name}", names=level_names(beside.data))


def _like_the_first(table: pd.DataFrame, publication: Publication) -> pd.DataFrame:
    """An estimator's table, without the areas that the first fit's has suppressed."""
    first = next(iter(publication.summaries.values()))
    areas = table.index.get_level_values(0).rename("area")
    return table[reasons_for(areas, first, {"area": "area"}) == ""]


def estimates_section(results: Mapping[str, FitOrTable], publication: Publication) -> Section:
    """The areas' estimates, from every fit and estimator."""
    section = Section("Areas")
    fits = publication.fits
    tables: ByFit = {
        name: publication.summaries[name] if name in fits else _like_the_first(given, publication)
        for name, given in results.items()
    }
    for name in publication.featured:
        shown = {name: tables[name]} if publication.is_by_outcome else tables
        _add_figure(section, name, publication, shown)
    note = reliability_note(any(map(estimates_shares, fits.values())), publication.rules.cv_limits)
    if not all(map(supports_levels, fits.values())):
        note += " Where all areas may be too high or too low together, none is rated good."
    section.add("note", note)
    if publication.is_by_outcome:
        _add_table(section, "Estimates", publication, publication.summaries)
    else:
        names = level_names(publication.first.data)
        for name, table in tables.items():
            section.heading_among(tables, name)
            if name in fits:
                section.table(_readable(fits[name], table), f"Estimates of {name}", names=names)
            else:
                _add_estimator(section, name, table, publication.first)
    # The areas' estimates get the most room, if tables must be cut.
    section.tables[0].claim = 4
    return section


def _add_group_figures(section: Section, start: str, result: Result, table: pd.DataFrame) -> None:
    for indicator, rows in by_indicator(table).items():
        shown, when = last_wave(rows.droplevel("indicator") if indicator else rows)
        shown = with_names(released(shown), result)
        if 1 < len(shown) <= _MOST_PLOTTED:
            section.figure(
                f"{start}{when}, with 95% intervals.",
                plots.estimates,
                _plotted(shown),
                areas=list(shown.index),
                label=quantity(result, indicator),
                percent=bool(share_rows(result, rows)[0]),
            )


def subgroups_section(publication: Publication) -> Section:
    """The tables that were asked for, with their cautions."""
    breakdowns = publication.breakdowns
    section = Section("Indicators" if breakdowns.indicator else "Subgroups")
    if breakdowns.standardize is not None:
        section = Section("Standardised rates")
    section.add("text", publication.standard_note)
    names = level_names(publication.first.data) | {"all": "the whole population"}
    caveat = "Where a group's sample is small, its estimate rests on the model's pattern elsewhere."
    if publication.asked:
        section.add("text", caveat)
    for name, tables in publication.asked.items():
        keys = breakdowns.groupings[name]
        start = "Indicators by" if breakdowns.indicator else "By"
        if breakdowns.standard_for(keys) is not None:
            start = "Standardised, by"
        elif breakdowns.standardize is not None:
            start = "Not standardised, by"
        title = f"{start} {' and '.join(names.get(key, key) for key in key_names(keys))}"
        section.add("heading", title)
        section.add("cautions", list(dict.fromkeys(publication.cautions[name])))
        for fit, result in publication.featured.items():
            _add_group_figures(section, whose(fit, publication) + title, result, tables[fit])
        _add_table(section, title, publication, tables)
    return section


def larger_areas_section(publication: Publication) -> Section:
    """A table for each kind of area that the areas lie in."""
    section = Section("Larger areas")
    for name, tables in publication.larger_areas.items():
        if tables:
            section.add("heading", f"By {name}")
            _add_table(section, f"By {name}", publication, tables)
    return section


def membership_section(publication: Publication) -> Section:
    """With among=, how many of each area belong."""
    section = Section("Who belongs")
    for name, table in publication.membership.items():
        result = publication.fits[name].membership
        assert result is not None
        overall, when = last_wave(publication.breakdown(result, ["all"], Breakdowns()))
        section.add(
            "text",
            f"{whose(name, publication)}The other estimates are among those with "
            f"{result.data.outcome_name!r}, and allow for the doubt about who they are. "
            f"{_on_the_whole(result, overall, when)}",
        )
        names = level_names(result.data)
        section.table(_readable(result, table), f"Membership of {name}", names=names)
    return section


def _add_differences(section: Section, label: str, result: Result, table: pd.DataFrame) -> None:
    if is_suppressed(table).any():
        section.add("note", "Rows that rest on a suppressed estimate are left out.")
    table = released(table)
    if not len(table):
        return
    text = to_publish(table).join(table.filter(["p_higher", "rank"]))
    if "rank" in table:
        ends = table[["rank_lower", "rank_upper"]].to_numpy()
        text["ranks"] = [f"{best:.0f}\u2013{worst:.0f}" for best, worst in ends]
    is_share = estimates_shares(result)
    text = with_names(for_readers(text, is_share, unit=""), result)
    heading = "Difference, points" if is_share else "Difference"
    section.table(text.rename(columns={"estimate": heading}), label, names=level_names(result.data))


def _trend_key(publication: Publication, name: str) -> str | None:
    """The largest areas, if they are few. Subgroups would have to be predicted again."""
    if not publication.larger_areas:
        return None
    key, tables = next(iter(publication.larger_areas.items()))
    if name not in tables or is_suppressed(tables[name]).any():
        return None
    return key if len(tables[name].index.unique(0)) <= _MOST_LINES else None


def trends_section(publication: Publication) -> Section:
    """The whole population by wave, and each area's last change."""
    section = Section("Trends")
    fits = {name: publication.fits[name] for name in publication.changes}
    if not fits:
        return section
    for name, result in fits.items():
        start = whose(name, publication)
        if not is_suppressed(publication.overall.get(name, publication.summaries[name])).any():
            section.figure(f"{start}The whole population, by wave.", plots.trends, result)
        key = _trend_key(publication, name)
        if key is not None:
            section.figure(f"{start}By {key} and wave.", plots.trends, result, by=key)
    overall = {
        name: table.droplevel(0) for name, table in publication.overall.items() if name in fits
    }
    _add_table(section, "The whole population by wave", publication, overall)
    for name, result in fits.items():
        labels = result.data.layers["wave"]
        section.add("heading", f"{whose(name, publication)}From {labels[-2]} to {labels[-1]}")
        section.add(
            "text",
            "Each area's change since the wave before. As far as any bias persists it cancels, "
            "and the intervals allow for the rest.",
        )
        _add_differences(section, f"Changes under {name}", result, publication.changes[name])
    return section


def differences_section(publication: Publication) -> Section:
    """Each area against the whole population."""
    section = Section("Differences")
    text = (
        "Each area less the whole population. Any bias that all areas share cancels from these. "
        "Rank 1 is the highest, and the true rank lies in its range with a chance of 95%."
    )
    if publication.differences:
        section.add("text", text)
    for name, table in publication.differences.items():
        section.heading_among(publication.fits, name)
        _add_differences(section, f"Differences under {name}", publication.fits[name], table)
    return section
