from . import collapsed as collapsed
from . import exact as exact
from . import gibbs as gibbs
from . import resampling as resampling
