"""One model a file."""

from ..caches import import_pytensor

import_pytensor()
