"""The report's first part, for a reader who is not the analyst: the estimates themselves."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from ...data.prepared.outcomes import ByOutcome
from ...models.result import data_of
from .. import plots
from ..comparison import Result, intervals
from ..findings import areas_differ
from ..layers import stacked_tables
from ..naming import named_index
from ..publication import ByFit, Publication
from ..reliability import (
    estimates_shares,
    has_bias,
    headline,
    reliability_note,
    share_rows,
    supports_levels,
    to_publish,
)
from .blocks import Section, Table, for_readers
from .methods import estimand, left_out

_MOST_PLOTTED = 40
"""Groups that are few enough for a figure beside their table."""
_MOST_LINES = 6


def whose(name: str, publication: Publication) -> str:
    """The start of a caption."""
    return f"{name}: " * (len(publication.fits) > 1)


def last_wave(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The last wave's rows, and words that say so."""
    if "wave" not in table.index.names or table.index.nlevels == 1:
        return table, ""
    wave = table.index.unique("wave")[-1]
    return table.xs(wave, level="wave"), f" in the last wave ({wave})"


def by_indicator(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each indicator's rows, which have units of their own."""
    if "indicator" not in table.index.names:
        return {"": table}
    return {str(name): rows for name, rows in table.groupby(level="indicator", sort=False)}


def quantity(idata: xr.DataTree, indicator: str = "") -> str:
    """An axis label."""
    data = data_of(idata)
    if indicator in ("", "mean"):
        return plots.style.quantity(data).replace(r"\$", "$")
    return f"{indicator.replace('_', ' ').capitalize()} ({data.outcome_name})"


def level_names(idata: xr.DataTree) -> dict[str, str]:
    """The user's words for the areas and the waves."""
    data = data_of(idata)
    waves = getattr(data, "waves", None)
    return {"area": data.area_name} | ({"wave": waves.name} if waves else {})


def with_names(table: pd.DataFrame, idata: xr.DataTree) -> pd.DataFrame:
    """With the areas' names in place of their codes."""
    return table.set_axis(named_index(table.index, data_of(idata)))


def _readable(idata: xr.DataTree, table: pd.DataFrame) -> pd.DataFrame:
    parts = by_indicator(table).values()
    text = pd.concat(
        [for_readers(headline(idata, own), share_rows(idata, own)[0]) for own in parts]
    )
    # The column of sample sizes says so.
    text["reliability"] = text["reliability"].str.removesuffix(", no sample" * ("n" in text))
    return with_names(text, idata)


def _add_table(section: Section, label: str, publication: Publication, tables: ByFit) -> None:
    """One table for all the outcomes."""
    fits = {name: own for name, own in publication.featured.items() if name in tables}
    each = {name: _readable(idata, tables[name]) for name, idata in fits.items()}
    if each:
        is_stacked = isinstance(publication.fits, ByOutcome)
        table = stacked_tables(each) if is_stacked else next(iter(each.values()))
        section.table(table, label, names=level_names(next(iter(fits.values()))))


def _told(table: pd.DataFrame, is_share: bool, unit: str = "%") -> list[str]:
    text = for_readers(to_publish(table), is_share, unit)
    return [f"{e} (95% interval {low} to {high})" for e, low, high in text.to_numpy()]


def _in_brief(name: str, publication: Publication) -> Iterator[str]:
    idata, overall = publication.fits[name], publication.overall.get(name)
    data, is_share = data_of(idata), estimates_shares(idata)
    areas, when = last_wave(publication.summaries[name])
    if overall is None and len(data.areas) > 1:
        yield f"The estimates are {estimand(idata)}{when}."
    else:
        overall = areas if overall is None else last_wave(overall)[0]
        each = _told(overall, is_share)
        if "category" in overall.index.names:
            labels = overall.index.get_level_values("category")
            each = [f"{label} {own}" for label, own in zip(labels, each, strict=True)]
        start = f"In the whole population{when}, {estimand(idata)} is" + ":" * (len(each) > 1)
        yield f"{start} {'; '.join(each)}."
    if areas.index.nlevels == 1 and len(areas) > 1:
        each, low, high = _told(areas, is_share), areas["pm"].argmin(), areas["pm"].argmax()
        lowest, highest = (
            f"{data.area_name} " * str(own).isdigit() + str(own)
            for own in named_index(areas.index, data)[[low, high]]
        )
        yield (
            f"The {len(areas):,} areas run from {each[low]} in {lowest} to {each[high]} in "
            f"{highest}."
        )
        if name in publication.differences and not supports_levels(idata) and areas_differ(idata):
            gaps = _told(last_wave(publication.differences[name])[0].loc[areas.index], is_share, "")
            yield (
                f"Their differences from the whole{', in points,' * is_share} are surer: "
                f"{gaps[low]} and {gaps[high]}."
            )
    yield from left_out(data)


def summary_section(publication: Publication) -> Section:
    """The main figures in words, and how to read the rest."""
    section = Section("In brief")
    for name in publication.featured:
        start = whose(name, publication) * (not isinstance(publication.fits, ByOutcome))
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
    idata, start = publication.fits[name], f"{name}: " * isinstance(publication.fits, ByOutcome)
    when = last_wave(publication.summaries[name])[1]
    if getattr(data_of(idata), "layers", {}).get("category"):
        caption = f"{start}Estimated shares{when}. The table has their intervals."
        section.figure(caption, plots.shares, idata)
        return
    if len(data_of(idata).areas) * len(shown) == 1:
        return
    section.figure(
        f"{start}Estimates{when}, with 95% intervals.",
        plots.estimates,
        {label: _plotted(with_names(last_wave(own)[0], idata)) for label, own in shown.items()},
        label=quantity(idata),
        percent=estimates_shares(idata),
    )


def _plotted(table: pd.DataFrame) -> pd.DataFrame:
    """With the interval to publish alone."""
    return to_publish(table).assign(se=table["psd"]) if "pm" in table else table


def estimates_section(results: Mapping[str, Result], publication: Publication) -> Section:
    """The areas' estimates, from every fit and estimator."""
    section, summaries = Section("Areas"), publication.summaries
    is_by_outcome, fits = isinstance(publication.fits, ByOutcome), publication.featured
    for name in fits:
        every = {label: summaries.get(label, own) for label, own in results.items()}
        _add_figure(section, name, publication, {name: summaries[name]} if is_by_outcome else every)
    note = reliability_note(any(map(estimates_shares, publication.fits.values())))
    if not all(map(supports_levels, publication.fits.values())):
        note += " Where all areas may be too high or too low together, none is rated good."
    section.add("note", note)
    if is_by_outcome:
        _add_table(section, "Estimates", publication, summaries)
        return _put_first(section)
    first = next(iter(fits.values()))
    for name, result in results.items():
        section.add("heading", name * (len(results) > 1))
        if name in summaries:
            table = _readable(result, summaries[name])
        else:
            if (prob := result.attrs.get("prob", 0.95)) != 0.95:
                section.add("cautions", [f"These are {prob:.0%} intervals, and not 95% ones."])
            ends = _plotted(result) if "pm" in result else intervals(result)
            table = for_readers(ends.drop(columns="se"), estimates_shares(first))
            table = with_names(table, first)
        section.table(table, f"Estimates of {name}", names=level_names(first))
    return _put_first(section)


def _put_first(section: Section) -> Section:
    """The areas' own estimates get the most room, if tables must be cut."""
    next(own for own in section.blocks if isinstance(own, Table)).claim = 4
    return section


def _add_group_figures(
    section: Section, start: str, idata: xr.DataTree, table: pd.DataFrame
) -> None:
    for indicator, rows in by_indicator(table).items():
        shown, when = last_wave(rows.droplevel("indicator") if indicator else rows)
        if 1 < len(shown := with_names(shown, idata)) <= _MOST_PLOTTED:
            section.figure(
                f"{start}{when}, with 95% intervals.",
                plots.estimates,
                _plotted(shown),
                areas=list(shown.index),
                label=quantity(idata, indicator),
                percent=bool(share_rows(idata, rows)[0]),
            )


def subgroups_section(publication: Publication) -> Section:
    """The tables that were asked for, with their cautions."""
    fits, breakdowns = publication.featured, publication.breakdowns
    section = Section("Indicators" if breakdowns.indicator else "Subgroups")
    names = level_names(next(iter(fits.values()))) | {"all": "the whole population"}
    caveat = "Where a group's sample is small, its estimate rests on the model's pattern elsewhere."
    section.add("text", caveat * bool(publication.asked))
    for name, tables in publication.asked.items():
        keys = breakdowns.groupings[name]
        words = [names.get(key, key) if isinstance(key, str) else "group" for key in keys]
        title = f"{'Indicators by' if breakdowns.indicator else 'By'} {' and '.join(words)}"
        section.add("heading", title)
        section.add("cautions", list(dict.fromkeys(publication.cautions[name])))
        for fit, idata in fits.items():
            _add_group_figures(section, whose(fit, publication) + title, idata, tables[fit])
        _add_table(section, title, publication, tables)
    return section


def larger_areas_section(publication: Publication) -> Section:
    """A table for each kind of area that the areas lie in."""
    section = Section("Larger areas")
    for name, tables in publication.larger_areas.items():
        section.add("heading", f"By {name}" * bool(tables))
        _add_table(section, f"By {name}", publication, tables)
    return section


def _add_differences(section: Section, label: str, idata: xr.DataTree, table: pd.DataFrame) -> None:
    text = to_publish(table).join(table.filter(["p_higher", "rank"]))
    if "rank" in table:
        text["ranks"] = [f"{a}\u2013{b}" for a, b in table[["rank_lower", "rank_upper"]].values]
    text = with_names(for_readers(text, estimates_shares(idata), unit=""), idata)
    unit = ", points" * estimates_shares(idata)
    section.table(
        text.rename(columns={"estimate": f"Difference{unit}"}), label, names=level_names(idata)
    )


def _trend_keys(publication: Publication, name: str) -> list[str]:
    """The largest areas, if they are few. Subgroups would have to be predicted again."""
    largest = list(publication.larger_areas.items())[:1]
    return [
        k for k, own in largest if name in own and len(own[name].index.unique(0)) <= _MOST_LINES
    ]


def trends_section(publication: Publication) -> Section:
    """The whole population by wave, and each area's last change."""
    section = Section("Trends")
    fits = {name: own for name, own in publication.featured.items() if name in publication.changes}
    for name, idata in fits.items():
        caption = f"{whose(name, publication)}The whole population, by wave."
        section.figure(caption, plots.trends, idata)
        for key in _trend_keys(publication, name):
            caption = f"{whose(name, publication)}By {key} and wave."
            section.figure(caption, plots.trends, idata, by=key)
    if not fits:
        return section
    overall = {name: own.droplevel(0) for name, own in publication.overall.items() if name in fits}
    _add_table(section, "The whole population by wave", publication, overall)
    for name, idata in fits.items():
        labels = data_of(idata).waves.labels
        section.add("heading", f"{whose(name, publication)}From {labels[-2]} to {labels[-1]}")
        section.add(
            "text",
            "Each area's change since the wave before. As far as any bias persists it cancels, "
            "and the intervals allow for the rest.",
        )
        _add_differences(section, f"Changes under {name}", idata, publication.changes[name])
    return section


def differences_section(publication: Publication) -> Section:
    """Each area against the whole population."""
    section, fits, shown = Section("Differences"), publication.fits, publication.differences
    text = (
        "Each area less the whole population. Any bias that all areas share cancels from these. "
        "Rank 1 is the highest, and the true rank lies in its range with a chance of 95%."
    )
    section.add("text", text * bool(shown))
    for name, table in shown.items():
        section.add("heading", name * (len(publication.fits) > 1))
        _add_differences(section, f"Differences under {name}", fits[name], table)
    return section
