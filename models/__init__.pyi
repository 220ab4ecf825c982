from . import parts as parts
from . import terms as terms
from .builders.bhf import bhf as bhf
from .builders.binomial import binomial as binomial
from .builders.crossed import crossed as crossed
from .builders.fay_herriot import fay_herriot as fay_herriot
from .builders.integrated import integrated as integrated
from .builders.multinomial_dirichlet import multinomial_dirichlet as multinomial_dirichlet
from .builders.multinomial_dirichlet_dirichlet import (
    multinomial_dirichlet_dirichlet as multinomial_dirichlet_dirichlet,
)
from .builders.pitman_yor import pitman_yor as pitman_yor
from .builders.robust import robust as robust
from .builders.robust_effects import robust_effects as robust_effects
from .builders.scott_smith import scott_smith as scott_smith
from .builders.spatial import spatial as spatial
from .builders.spatial_robust import spatial_robust as spatial_robust
from .builders.unequal_means import unequal_means as unequal_means
from .catalogue import MODELS as MODELS
from .catalogue import PAPER_MODELS as PAPER_MODELS
from .census.projection import project as project
from .classical.best_prediction import eblup as eblup
from .classical.classified import classified_prediction as classified_prediction
from .classical.design_based import direct as direct
from .classical.selection import Selection as Selection
from .classical.selection import select_covariates as select_covariates
from .fitting import fit as fit
from .predicting import predict as predict
from .prediction.cautions import ModelWarning as ModelWarning
from .prediction.pointwise import log_likelihood as log_likelihood
from .prediction.pointwise import posterior_predictive as posterior_predictive
from .prediction.pointwise import prior_predictive as prior_predictive
from .result import data_of as data_of
from .samplers.convergence import ConvergenceWarning as ConvergenceWarning
from .saving.storage import load as load
from .saving.storage import save as save
