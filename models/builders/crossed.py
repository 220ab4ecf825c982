"""The default model: multilevel regression and poststratification."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...data.arrays import Array, as_list, group_means, row_codes
from ...data.checking.covariates import Covariate
from ...data.prepared.survey import SurveyData
from ..families import family_name
from ..multilevel.cells import AREA, Cells
from ..multilevel.design import MultilevelDesign, tabulated
from ..multilevel.pilot import PilotFit
from ..population.base import KnownPopulation, classes_of
from ..population.estimated import EstimatedPopulation, log_sample_sizes
from ..population.weighted import area_census
from ..specification import Priors, builder
from ..terms import Icar, Iid, Interaction, Linear, RandomWalk, Scale, Spline, Term
E=lambda k,d: float(os.environ.get(k,d))

class Wide(Iid):
    def __init__(self, f, **k):
        super().__init__(AREA, **k); self.f=f
    def basis(self, cells):
        return super().basis(cells) * self.f

def crossed_design(data, *, family=None, interactions=(), terms=(), departure=0.05, design=None):
    if design: return design
    family = family_name(data, family)
    pop = KnownPopulation.of(data) if area_census(data) else EstimatedPopulation.of(data)
    cells = Cells.of(data, pop.x, pop.area)
    cov = data.covariates
    shrunk = [c.name for c in cov if len(c.levels) > 2 and E("SHRINK",1)]
    unit = [Linear([c.name for c in cov if c.name not in shrunk], name="beta", intercept=True), *(Spline(c.name) for c in cov if not c.levels), *(Iid(n, scale=Scale(E("COVS",1))) for n in shrunk)]
    if E("CELLS",0) and len(cov)>1:
        code=row_codes(*classes_of(cov,np.vstack([data.x,pop.x])))
        cells=cells.with_column(Covariate("cell",tuple(map(str,range(code.max()+1)))),code)
        unit.append(Iid("cell",scale=Scale(0.25)))
    logn = log_sample_sizes(data)
    f = np.exp(-E("EXP",0.25)*logn)
    ac = data.area_columns
    area = [Linear([c.name for c in ac.covariates], name="area_beta", scale=Scale(1,"fixed")), *(Iid(c.name,scale=Scale(E("NEST",0.5))) for c in ac.nested_in), Wide(f,name="nu", scale=Scale(E("AS",0.5), "rayleigh" if E("RAY",1) else "half-normal"))]
    pilot = PilotFit.of(data, family, tabulated(unit+area, cells), [t.name for t in unit], pop)
    cells = cells.with_column(Covariate("(score)"), pilot.score)
    ctx = group_means(pop.area, pilot.score[data.n:], len(data.areas), pop.counts({})[0])
    cells = cells.with_column(Covariate("(context)"), ctx[cells[AREA]]).with_column(Covariate("(log n)"), logn[cells[AREA]])
    more=[]
    if E("SLOPE",0.2): more.append(Interaction(AREA,"(score)",name="slope",scale=Scale(E("SLOPE",0.2),"rayleigh" if E("SRAY",0) else "half-normal")))
    if E("CTX",0.1): more.append(Linear("(context)",name="contextual_effect",scale=Scale(E("CTX",0.1))))
    if E("LOGN",0.05): more.append(Linear("(log n)",name="size_effect",scale=Scale(E("LOGN",0.05))))
    d = replace(pilot.design, effects=tabulated(unit+area+more,cells), selection_scale=departure*pilot.noise*f)
    if not E("HET",1): d=replace(d,precision=0*d.precision+1)
    return d

@builder
def crossed(data, *, family=None, interactions=(), terms=(), departure=0.05, design=None, priors=None):
    pass
