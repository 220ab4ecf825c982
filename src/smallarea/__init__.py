"""Small area estimation from non-probability samples."""

import lazy_loader

from .models.compat.modules import keep_old_names

keep_old_names()
# The names are listed in __init__.pyi and imported on first use, so that start-up stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
