"""Seeded tables of every model and feature, to show that a change of code changes no number.

    python benchmarks/recorded_tables.py record FOLDER     # on the code before the change
    python benchmarks/recorded_tables.py compare FOLDER    # on the code after it

Further arguments choose the cases whose names hold any of those words. The data are simulated, but
for the bundled examples. Seeded draws differ between machines, so record and compare on one.
"""

import pickle
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

import smallarea as sa

TOLERANCE = 1e-8
SHORT = {"draws": 60, "tune": 80, "chains": 2, "random_seed": 1, "progressbar": False}
AREAS, KEYS = 8, ["area", "old", "sex"]
PARTIES, VIEWS = ["red", "blue", "green"], ["against", "unsure", "for", "strongly for"]
EVIDENCE = ["previous", "benchmark", "reference", "checks"]
OUTCOMES = {"binary": "yes", "normal": "score", "lognormal": "income", "count": "visits"}
OUTCOMES |= {"hurdle": "spent", "ordinal": "view", "categorical": "party"}
SAVED = Path(__file__).parents[1] / "tests" / "models" / "saved"

type Tables = dict[str, Any]


@cache
def country() -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """People with an answer of every kind, volunteers, and a reference sample."""
    rng, size = np.random.default_rng(0), 16_000
    people = pd.DataFrame({"area": rng.integers(AREAS, size=size)})
    people["old"] = np.where(rng.random(size) < 0.4, "yes", "no")
    people["sex"], people["day"] = rng.choice(["f", "m"], size), rng.choice([0, 7, 21], size)
    trait, is_old = rng.normal(size=size), (people["old"] == "yes").to_numpy()
    level = np.linspace(-0.5, 0.5, AREAS)[people["area"]] + 0.6 * is_old + 0.4 * trait
    people["yes"] = np.where(rng.logistic(level) > 0, "agree", "disagree")
    people["score"], people["income"] = rng.normal(20 + level), rng.lognormal(3 + level / 2, 0.4)
    people["visits"] = rng.poisson(np.exp(level) * rng.gamma(2, 0.5, size))
    people["years"] = rng.uniform(0.5, 3, size)
    people["spent"] = (rng.normal(level) > 0) * rng.lognormal(3 + level / 2, 0.5)
    people["view"] = np.array(VIEWS)[np.digitize(rng.normal(level), [-0.5, 0.3, 1.1])]
    people["party"] = np.array(PARTIES)[rng.gumbel(np.outer(level, [1, 0, -1])).argmax(axis=1)]
    people["other"] = rng.logistic(0.5 * trait) > 0
    odds = np.exp(0.3 * trait + 0.8 * is_old) * (people["area"] != 3)
    sample = people[rng.random(size) < 900 * odds / odds.sum()]
    return people, sample, people.sample(400, random_state=0).assign(weight=size / 400)


def area_table() -> pd.DataFrame:
    """Each area's region, a predictor, and every outcome's earlier value."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"area": range(AREAS), "region": ["east", "west"] * (AREAS // 2)})
    table["wealth"], table["yes_before"] = rng.normal(size=AREAS), np.linspace(0.4, 0.65, AREAS)
    for name in ("score", "income", "visits", "spent"):
        table[f"{name}_before"] = country()[0].groupby("area")[name].mean() * 0.98
    for answers in (PARTIES, VIEWS):
        table[answers] = softmax(rng.normal(0, 0.3, (AREAS, len(answers))), axis=1)
    return table


def poll(family: str, *features: str) -> tuple[sa.SurveyData, dict[str, Any]]:
    """Prepared data with these features, and the arguments of `fit`."""
    people, sample, reference = country()
    outcome, answers = OUTCOMES[family], {"ordinal": VIEWS, "categorical": PARTIES}.get(family)
    given: dict[str, Any] = {"outcome": outcome, "area": "area", "covariates": KEYS[1:]}
    given |= {"population": people.groupby(KEYS, as_index=False).size(), "random_seed": 1}
    given |= {"area_table": area_table(), "nested_in": ["region"], "area_covariates": ["wealth"]}
    options: dict[str, Any] = {"family": family}
    if family == "binary":
        given["event"] = "agree"
    if family == "ordinal":
        given["outcome_levels"] = VIEWS
    if "waves" in features:
        given["wave"] = "day"
    if "exposure" in features:
        given["exposure"] = "years"
    if "margins" in features:
        given["population"] = [people.groupby(["area", k], as_index=False).size() for k in KEYS[1:]]
    if "estimated" in features:
        given |= {"population": None, "reference_weights": "weight"}
        given["reference"] = reference.drop(columns=outcome)
    if "map" in features:
        given["area_neighbors"] = pd.DataFrame({"a": range(AREAS - 1), "b": range(1, AREAS)})
    if "collapsed" in features:
        sample = sample.groupby([*KEYS, outcome], as_index=False).size()
        sample, given["frequency"] = sample.rename(columns={"size": "people"}), "people"
    if "missing" in features:
        sample = sample.assign(sex=sample["sex"].mask(np.arange(len(sample)) % 50 == 0))
        given["missing"] = "drop"
    if "previous" in features:
        given["previous"] = {k: k for k in answers} if answers else f"{outcome}_before"
    if "reference" in features:
        given |= {"reference": reference, "reference_weights": "weight"}
    if "checks" in features:
        given["checks"] = {"other": people["other"].mean()}
    if "benchmark" in features:
        if answers:
            known: Any = people[outcome].value_counts(normalize=True).to_dict()
        else:
            known = (people["yes"] == "agree" if family == "binary" else people[outcome]).mean()
        if "waves" in features:
            known = {(7, k): share for k, share in known.items()} if answers else {7: known}
        options["benchmark"] = known
    return sa.prepare(sample, **given), options


def attempted(make: Callable[[], Any]) -> Any:
    """A table, or the words of its refusal."""
    try:
        return make()
    except sa.DataError as error:
        return f"Refused: {error}"


def report_text(fit: Any, folder: Path) -> str:
    """The report without its pictures and dates."""
    sa.report(fit, folder / "report.html", force=True)
    page = (folder / "report.html").read_text(encoding="utf-8")
    page = re.sub(r'"data:[^"]*"|<svg.*?</svg>', "", page, flags=re.DOTALL)
    return re.sub(r"\d{4}-\d\d-\d\d|\d+ \w+ 20\d\d", "", page)


def tables_of(fit: xr.DataTree, covariate: str | None = None) -> Tables:
    """The draws of a fit, and the tables that are made from them."""
    found: Tables = {"data": repr(sa.data_of(fit))}
    found |= {name: fit.attrs.get(name) for name in ("settings", "problems", "cautions")}
    for group in {"posterior", "total_error"} & set(fit.children):
        found |= {f"{group}/{name}": values.copy() for name, values in fit[group].data_vars.items()}
    asked: dict[str, Callable[[], Any]] = {
        "summary": lambda: sa.summarize(fit),
        "totals": lambda: sa.indicators(fit, ["mean", "total"], by="all"),
        "quantiles": lambda: sa.indicators(fit, ["median", "gini"], draws=10),
        "contrasts": lambda: sa.contrasts(fit),
        "changes": lambda: sa.changes(fit),
        "budget": lambda: sa.error_budget(fit),
        "likelihood": lambda: sa.log_likelihood(fit, draws=4)["log_likelihood"]["y"],
        "replicates": lambda: sa.posterior_predictive(fit, draws=4)["posterior_predictive"]["y"],
    }
    if covariate:
        asked["subgroups"] = lambda: sa.indicators(fit, by=["area", covariate])
        asked["subgroups' medians"] = lambda: sa.indicators(fit, "median", by=covariate, draws=10)
    return found | {name: attempted(make) for name, make in asked.items()}


def fitted(data: Any, model: Any, covariate: str | None, **options: Any) -> tuple[Any, str | None]:
    return sa.fit(data, model, **SHORT | options), covariate


def of_poll(family: str, *features: str) -> tuple[Any, str | None]:
    data, options = poll(family, *features)
    return fitted(data, None, "old", **options)


def of_bmi(model: str, **options: Any) -> tuple[Any, str | None]:
    return fitted(sa.examples.bmi().prepare(), model, "sex", **options)


def of_shares(model: str) -> tuple[Any, str | None]:
    table = pd.DataFrame({"area": range(12), "share": np.linspace(0.2, 0.7, 12), "n": 40})
    table["size"] = 1000
    data = sa.prepare_areas(table, estimate="share", area="area", sample_size="n", size="size")
    return fitted(data, model, None, benchmark=0.5)


def cases() -> Iterator[tuple[str, Callable[[], tuple[Any, str | None]]]]:
    """Each name, and what makes its fit. Those that end in "report" have one made."""
    for model in ("crossed", *sa.models.PAPER_MODELS, "unequal_means"):
        yield f"bmi {model} report", partial(of_bmi, model)
    yield "bmi bhf random sizes", partial(of_bmi, "bhf", random_sizes=True, resamples=3)
    yield "bmi crossed random sizes", partial(of_bmi, "crossed", random_sizes="sample", resamples=3)
    yield "bmi pitman_yor sizes", partial(of_bmi, "pitman_yor", random_sizes=True, resamples=2)
    yield "bmi bhf log", partial(of_bmi, "bhf", transform="log", benchmark=27.0)
    yield "bmi bhf nuts", partial(of_bmi, "bhf", sampler="nuts")
    yield "integrated report", lambda: fitted(poll("normal", "reference")[0], "integrated", "old")
    yield "fay_herriot report", lambda: fitted(sa.examples.milk(), "fay_herriot", None)
    yield "binomial report", partial(of_shares, "binomial")
    for model in ("multinomial_dirichlet", "multinomial_dirichlet_dirichlet"):
        yield f"{model} report", lambda m=model: fitted(sa.examples.households().prepare(), m, None)
    for family in OUTCOMES:
        yield family, partial(of_poll, family)
        yield f"{family} all evidence", partial(of_poll, family, *EVIDENCE)
        yield f"{family} waves", partial(of_poll, family, "waves")
        yield f"{family} margins", partial(of_poll, family, "margins")
    for family in ("binary", "categorical"):
        for feature in (*EVIDENCE, "estimated", "collapsed"):
            yield f"{family} {feature}", partial(of_poll, family, feature)
        everything = "waves", "margins", "map", "missing", *EVIDENCE
        yield f"{family} everything report", partial(of_poll, family, *everything)
    yield "count exposure", partial(of_poll, "count", "exposure")
    for path in sorted(SAVED.glob("format-[1-6]-*.nc")):
        yield f"saved {path.stem} report", lambda path=path: (sa.load(path), None)


def differences(before: Tables, after: Tables) -> Iterator[str]:
    """The names of the tables that differ, each with how."""
    for name in sorted(before.keys() | after.keys()):
        old, new = before.get(name), after.get(name)
        try:
            assert type(old) is type(new), f"{str(old)[:200]} became {str(new)[:200]}"
            if isinstance(old, pd.DataFrame):
                pd.testing.assert_frame_equal(old, new, rtol=0, atol=TOLERANCE)
            elif isinstance(old, xr.DataArray):
                xr.testing.assert_allclose(old, new, rtol=0, atol=TOLERANCE)
            else:
                lines = set(str(old).splitlines()) ^ set(str(new).splitlines())
                assert old == new, sorted(lines)
        except AssertionError as error:
            yield f"{name}: {str(error)[:1500]}"


def main(action: str, folder: Path, words: list[str]) -> int:
    folder.mkdir(exist_ok=True)
    failures = compared = 0
    for name, make in cases():
        if words and not any(word in name for word in words):
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit, covariate = make()
            tables = tables_of(fit, covariate)
            if name.endswith("report"):
                with TemporaryDirectory() as scratch:
                    tables["report"] = attempted(partial(report_text, fit, Path(scratch)))
        ours = [str(w.message) for w in caught if w.category.__module__.startswith("smallarea")]
        tables["warnings"] = "\n".join(sorted(set(ours)))
        path = folder / f"{name}.pickle"
        if action == "record":
            path.write_bytes(pickle.dumps(tables))
            print(f"{name}: {len(tables)} recorded", flush=True)
            continue
        found = list(differences(pickle.loads(path.read_bytes()), tables))
        failures, compared = failures + len(found), compared + len(tables)
        print(f"{name}: " + ("\n  ".join(["DIFFERS", *found]) if found else "same"), flush=True)
    if action == "compare":
        print(f"{failures} of {compared} tables differ")
    return int(failures > 0)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("record", "compare"):
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:]))
