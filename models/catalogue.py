"""The models that `fit` knows by name. Nothing here imports PyMC."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

from ..data.errors import check_choice
from . import builders, samplers
from .caches import import_pytensor
from .model import (
    DIRECT_ESTIMATES,
    EXTERNAL,
    HOUSEHOLDS,
    NUTS,
    UNCHECKED,
    UNITS,
    Builder,
    Model,
    Sampler,
)

if TYPE_CHECKING:
    from ..data.prepared.base import Prepared
    from .samplers.run import Draws

_EXACT = Sampler("exact", "independent draws from the posterior", is_independent=True)
_GIBBS = Sampler(
    "gibbs",
    "draws by Markov chain Monte Carlo",
    title="Gibbs",
    divergence_remedy='Leave out any covariate that settles the outcome, or use sampler="nuts".',
)

MODELS: dict[str, Model] = {}


def register(model: Model) -> Model:
    """Make a model known to `fit`, the report and the command line."""
    MODELS[model.name] = model
    return model


def _in_pymc(load: Callable[[], Builder]) -> Callable[[], Builder]:
    """For a builder whose file imports PyMC, which fails obscurely if it has no cache folder."""

    def checked() -> Builder:
        import_pytensor()
        return load()

    return checked


def _own(sampler: Sampler, load: Callable[[], Callable[..., "Draws"]], **changes: Any) -> Sampler:
    return replace(sampler, load=load, **changes)


def _of_the_paper(name: str, summary: str, load: Callable[[], Builder], **fields: Any) -> Model:
    methods = f"the model with {summary} (Nandram, 2024)"
    return Model(name, summary, _in_pymc(load), methods=methods, prediction="linear", **fields)


CROSSED = register(
    Model(
        "crossed",
        "multilevel regression and poststratification",
        lambda: builders.crossed.crossed,
        samplers=(
            _own(
                _GIBBS,
                lambda: samplers.collapsed.crossed,
                load_set_up=lambda: builders.crossed.crossed_design,
            ),
        ),
        prediction="multilevel",
        target_accept=0.95,
        load_resampler=lambda: samplers.resampling.OneDesign,
        has_families=True,
        poststratifies=True,
    )
)
BHF = register(
    Model(
        "bhf",
        "linear in the covariates, with area effects",
        _in_pymc(lambda: builders.bhf.bhf),
        methods="a Bayesian nested-error regression (Battese, Harter and Fuller, 1988; Nandram, "
        "2024)",
        samplers=(_own(_EXACT, lambda: samplers.exact.bhf),),
        prediction="linear",
        takes_area_effects=True,
        is_regression=True,
    )
)
register(
    _of_the_paper(
        "scott_smith",
        "independent stratum means",
        lambda: builders.scott_smith.scott_smith,
        samplers=(_own(_EXACT, lambda: samplers.exact.scott_smith),),
        takes_area_effects=True,
        lacks_area_effects=True,
    )
)
register(
    _of_the_paper(
        "robust",
        "independent stratum means, two-component errors",
        lambda: builders.robust.robust,
        mixture=True,
        takes_area_effects=True,
        lacks_area_effects=True,
    )
)
register(
    _of_the_paper(
        "spatial",
        "neighbouring strata alike",
        lambda: builders.spatial.spatial,
        samplers=(_own(_EXACT, lambda: samplers.exact.spatial),),
        links_strata=True,
        takes_area_effects=True,
        lacks_area_effects=True,
    )
)
register(
    _of_the_paper(
        "spatial_robust",
        "neighbouring strata alike, two-component errors",
        lambda: builders.spatial_robust.spatial_robust,
        mixture=True,
        links_strata=True,
        takes_area_effects=True,
        lacks_area_effects=True,
    )
)
register(
    _of_the_paper(
        "robust_effects",
        "two-component errors and stratum effects",
        lambda: builders.robust_effects.robust_effects,
        samplers=(
            _own(_GIBBS, lambda: samplers.gibbs.robust_effects, compiles=True, most_strata=150),
        ),
        target_accept=0.92,
        thin=2,
        mixture=True,
        links_strata=True,
        takes_area_effects=True,
        lacks_area_effects=True,
    )
)
register(
    _of_the_paper(
        "pitman_yor",
        "two-component errors, clustered strata",
        lambda: builders.pitman_yor.pitman_yor,
        samplers=(_own(_GIBBS, lambda: samplers.gibbs.pitman_yor, compiles=True),),
        target_accept=0.95,
        load_resampler=lambda: samplers.resampling.OneThetaPrior,
        mixture=True,
        links_strata=True,
        takes_area_effects=True,
        lacks_area_effects=True,
    )
)
register(
    _of_the_paper(
        "unequal_means",
        "a skewed mixture in each area",
        lambda: builders.unequal_means.unequal_means,
        target_accept=0.95,
        thin=2,
        mixture=True,
        takes_area_effects=True,
    )
)
register(
    _of_the_paper(
        "integrated",
        "both samples' outcomes, the volunteers' discounted",
        lambda: builders.integrated.integrated,
        target_accept=0.9,
        thin=2,
        is_regression=True,
        discounts_volunteers=True,
    )
)
FAY_HERRIOT = register(
    Model(
        "fay_herriot",
        "direct estimates with known errors",
        _in_pymc(lambda: builders.fay_herriot.fay_herriot),
        methods="a Bayesian area-level linear model (Fay and Herriot, 1979)",
        target_accept=0.9,
        takes=DIRECT_ESTIMATES,
        is_regression=True,
    )
)
register(
    Model(
        "binomial",
        "direct proportions, on the logit scale",
        _in_pymc(lambda: builders.binomial.binomial),
        methods="a Bayesian area-level logistic model (Rao and Molina, 2015)",
        target_accept=0.9,
        takes=DIRECT_ESTIMATES,
        is_regression=True,
        estimates_shares=True,
    )
)
register(
    Model(
        "multinomial_dirichlet",
        "category shares by area",
        _in_pymc(lambda: builders.multinomial_dirichlet.multinomial_dirichlet),
        methods="a multinomial-Dirichlet model (Nandram, 2021)",
        takes=HOUSEHOLDS,
        estimates_shares=True,
    )
)
DIRICHLET_DIRICHLET = register(
    Model(
        "multinomial_dirichlet_dirichlet",
        "category shares by area and household",
        _in_pymc(lambda: builders.multinomial_dirichlet_dirichlet.multinomial_dirichlet_dirichlet),
        methods="a multinomial-Dirichlet-Dirichlet model (Nandram, 2021)",
        target_accept=0.9,
        takes=HOUSEHOLDS,
        estimates_shares=True,
    )
)

PAPER_MODELS = (
    "bhf",
    "scott_smith",
    "robust",
    "spatial",
    "spatial_robust",
    "robust_effects",
    "pitman_yor",
)
"""The models of Nandram's (2024) Tables 3 to 8."""

_DEFAULTS = {UNITS: CROSSED, DIRECT_ESTIMATES: FAY_HERRIOT, HOUSEHOLDS: DIRICHLET_DIRICHLET}


def _no_builder() -> NoReturn:
    raise LookupError("The catalogue has no builder for a model of the user's.")


USERS_MODEL = Model(
    "custom",
    "the user's own",
    _no_builder,
    methods="a Bayesian model of our own",
    is_in_catalogue=False,
    target_accept=0.9,
    links_strata=True,
)
"""Stands for any model that the user wrote. It may use whatever the data hold."""


def find_model(name: str) -> Model:
    """The model that the user named."""
    check_choice("model", name, MODELS)
    return MODELS[name]


def recorded_model(name: str) -> Model:
    """The model that a fit names, which this process may not know."""
    return MODELS.get(name) or replace(USERS_MODEL, name=name)


def model_built_by(function: Callable[..., object]) -> Model | None:
    """The catalogue's model with this very builder. A copy may have been edited, and has none."""
    model = MODELS.get(getattr(function, "__name__", ""))
    if model is not None and model.builder is function:
        return model
    return None


def default_model(data: "Prepared") -> Model:
    """The model that `fit` uses for these data when none is named."""
    if data.has_volunteer_means:
        return BHF
    return next(model for kind, model in _DEFAULTS.items() if isinstance(data, kind.load_class()))


def recorded_sampler(model: Model, name: str) -> Sampler:
    """The sampler that a fit of this model names."""
    for sampler in (*model.samplers, NUTS, EXTERNAL, UNCHECKED):
        if sampler.name == name:
            return sampler
    return Sampler(name, EXTERNAL.description)
