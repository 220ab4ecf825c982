"""`smallarea fit` and `smallarea check`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ..data.errors import DataError, count
from .destination import result_writers
from .flags import OF_A_RUN
from .job import Job
from .options import Config, Force, Typed, with_flags
from .output import (
    exit_if_unconverged,
    say,
    show_estimates,
    tell,
    tell_facts,
    tell_fitting,
    tell_key,
    tell_verdict,
)

Sample = Annotated[
    Path | None, Argument(help="The sample with the outcome, or a table of direct estimates.")
]


def _show(publication: Any, job: Job) -> None:
    fits, diagnostics = publication.fits, job.settings.get("diagnostics")
    for name, own in fits.items():
        title = f"Model {own.model.name}, seed {job.seed}, with 95% intervals"
        title = f"{name}: " * isinstance(job.data, dict) + title
        show_estimates(own, publication.summaries[name], title, diagnostics)
    tell_key(fits.values(), diagnostics)
    tell_verdict(fits, publication.summaries)


@with_flags(*OF_A_RUN)
def fit(
    sample: Sample = None, *, config: Config = None, typed: Typed, force: Force = False
) -> None:
    """Estimate each area's mean or shares, and write the report.

    Writes estimates.csv, a CSV file for each further table, tables.xlsx, fit.nc, report.html,
    and run.toml, with which --config repeats the run.

    COLUMNS and other lists take commas, as in age,sex. With several outcomes, OUTCOME=VALUE gives
    one of them its own --event, --outcome-levels, --trials, --exposure, --previous, --family or
    --benchmark.
    """
    job = Job.checked(sample, config, typed, force, account_to=tell, will_fit=True)

    from ..diagnostics.publication import Publication
    from ..models import fit as fit_model

    plan, title = job.requests[0].plan, job.settings.get("title")
    tell_fitting(plan.model.name, plan.sampler.name)
    idata = fit_model(job.data, **job.arguments)
    fits = idata if isinstance(idata, dict) else {plan.model.name: idata}
    publication = Publication(fits, job.breakdowns)
    _show(publication, job)
    try:
        writers = result_writers(idata, publication, title)
    except DataError as error:
        # Some tables prove impossible only now, which should not cost the user the fit.
        job.destination.write(result_writers(idata, Publication(fits), title))
        raise DataError(
            f"{error} The other results were written, and `smallarea report` makes further tables "
            "from fit.nc."
        ) from None
    job.destination.write(writers)
    exit_if_unconverged(fits.values())


def _model_facts(request: Any, job: Job) -> dict[str, str]:
    from ..models.families import family_name

    plan, settings = request.plan, job.settings
    facts = {"Model": f"{plan.model.name}: {plan.model.summary}"}
    if plan.model.has_families:
        facts["Family"] = family_name(request.data, plan.options.get("family"))
    options = {k: v for k, v in plan.options.items() if k not in ("family", "priors")}
    for heading, own in (("Options", options), ("Priors", settings.get("priors"))):
        facts |= {heading: ", ".join(f"{k}={v}" for k, v in own.items())} if own else {}
    shared, own = request.evidence.bias
    facts["Bias"] = "none is allowed for"
    if shared or own:
        facts["Bias"] = f"{shared:g} logits in all areas, and {own:g} more in each, before evidence"
    if request.evidence.benchmark:
        facts["Benchmark"] = count(len(request.evidence.benchmark.values), "known value")
    chains, draws, seed = map(settings.get, ("chains", "draws", "seed"))
    facts["Sampler"] = f"{plan.sampler.name}, {count(chains, 'chain')} of {draws:,} draws"
    facts["Seed"] = "drawn at random, and recorded" if seed is None else str(seed)
    return facts


def _output_facts(job: Job) -> dict[str, str]:
    held = ", ".join(job.breakdowns.indicator) or "estimates"
    layers = [name for own in job.requests for name in getattr(own.data, "layers", ())]
    tables = [f"estimates by {', '.join(['area', *dict.fromkeys(layers)])}"]
    tables += [f"{held} by {', '.join(keys)}" for keys in job.breakdowns.groupings.values()]
    files = ", ".join(job.destination.names)
    return {"Tables": "; ".join(tables), "Folder": str(job.destination.folder), "Files": files}


@with_flags(*OF_A_RUN)
def check(
    sample: Sample = None, *, config: Config = None, typed: Typed, force: Force = False
) -> None:
    """Read the files and show what fit would do, without fitting.

    It takes the arguments of fit, gives the same refusals, and writes nothing.
    """
    job = Job.checked(sample, config, typed, force, account_to=say, will_fit=False)
    for request in job.requests:
        whose = f" of {request.data.outcome_name!r}" * isinstance(job.data, dict)
        tell_facts(f"The fit{whose}", _model_facts(request, job), say)
        say("")
    tell_facts("What would be written", _output_facts(job), say)
    say("\nNothing was fitted or written. To go on, put fit in place of check.")
