"""NUTS on any PyMC model, through nutpie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pymc as pm
from nutpie import _lib
from nutpie.sample import CompiledModel
from threadpoolctl import threadpool_limits

from ...data.arrays import Array
from ...data.errors import DataError
from ..prediction import predictor_class
from ..specification import RECORDS, specification_of
from . import bridge
from .compiled import Density, compile_density
from .machine_code import cache_key
from .run import Draws, Run

_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept")


@dataclass(frozen=True)
class _Target(CompiledModel):
    """A `Density` in the form that `nutpie.sample` takes."""

    density: Density

    @property
    def n_dim(self) -> int:
        return len(self.density.start)

    def _start(self, seed: int) -> Array:
        return self.density.start + np.random.default_rng(seed).uniform(-1, 1, self.n_dim)

    def _make_sampler(self, settings: Any, _: Any, cores: int, *reporting: Any) -> Any:
        kept = sum(int(np.prod(shape)) for shape in self.density.shapes.values())
        table = self.density.table.ctypes.data
        sizes: dict[str, int] = {}
        variables = _lib.PyVariable.new_variables(["values"], ["float64"], [(kept,)], sizes, {})
        model = _lib.PyMcModel(
            _lib.LogpFunc(bridge.logp_and_gradient.address, table, self),
            _lib.ExpandFunc(self.n_dim, kept, bridge.expand.address, table, self),
            variables,
            self.n_dim,
            sizes,
            {},
            self._start,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *reporting)


def sample_nuts(model: pm.Model, run: Run) -> Draws:
    """Draws of the model's free and deterministic variables."""
    record = RECORDS.get(model)
    specification = specification_of(model)
    # Prediction replaces the model's own area means.
    skip = ["area_mean"] if predictor_class(specification).predicts else []
    density = compile_density(model, record.sufficient if record else {}, skip, cache_key(model))
    flat, stats = _run_chains(_Target({}, density), run)
    ends = np.cumsum([int(np.prod(shape)) for shape in density.shapes.values()])
    pieces = zip(density.shapes.items(), np.split(flat, ends[:-1], axis=1), strict=True)
    values = {name: piece.reshape(len(flat), *shape) for (name, shape), piece in pieces}
    dims = {
        name: tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(known))
        for name, shape in density.shapes.items()
        for known in [model.named_vars_to_dims.get(name, [None] * len(shape))]
    }
    coords = {dim: labels for dim, labels in model.coords.items() if labels is not None}
    return Draws(values, dims, specification, coords, stats)


def _run_chains(target: _Target, run: Run) -> tuple[Array, dict[str, Array]]:
    with threadpool_limits(1):
        # Blocking, nutpie would answer Ctrl-C with a partial trace as if it had finished.
        sampler = nutpie.sample(
            target,
            draws=run.draws * run.thin,
            tune=run.tune,
            chains=run.chains,
            cores=run.threads,
            seed=run.seed,
            target_accept=run.target_accept,
            progress_bar=run.progressbar,
            return_raw_trace=True,
            blocking=False,
        )
        try:
            traces, statistics = sampler.wait().get_arrow_trace()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        except RuntimeError as error:
            raise DataError(
                f"The sampler stopped: {str(error).splitlines()[0]}. Check that the priors allow "
                "the data's values; model.debug() shows where the density fails."
            ) from error

    def kept(batches: Any, name: str) -> list[Any]:
        return [pyarrow.array(batch.column(name))[-run.draws * run.thin :] for batch in batches]

    flat = [chain.flatten().to_numpy() for chain in kept(traces, "values")]
    stats = {name: pyarrow.concat_arrays(kept(statistics, name)).to_numpy(False) for name in _STATS}
    # A divergence counts even if its draw is thinned away.
    diverging = stats["diverging"].reshape(-1, run.thin).any(axis=1)
    stats = {name: values[:: run.thin] for name, values in stats.items()} | {"diverging": diverging}
    return np.concatenate([c.reshape(run.draws, run.thin, -1)[:, 0] for c in flat]), stats
