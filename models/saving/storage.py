"""Save and load fits as plain netCDF, which ArviZ and xarray open by themselves."""

from pathlib import Path

import xarray as xr

from ...data.errors import DataError
from ...data.files import PathLike, as_path, atomic
from .record import FORMAT_VERSION, current, data_of


def write_netcdf(idata: xr.DataTree, path: Path) -> None:
    """Write a fit. It is laid out in memory first, since HDF5 can crash on a full disk."""
    data_of(idata)
    # Copied, since a view of the buffer that a traceback still holds crashes Python as it exits.
    path.write_bytes(bytes(idata.to_netcdf(engine="h5netcdf")))


def save(idata: xr.DataTree, path: PathLike, *, force: bool = False) -> None:
    """Save a fit with its data, settings, seed and versions. The write is atomic.

    The file holds the units' outcomes and covariates, so guard it as you do the survey.

    Args:
        force: Whether to replace a file that exists.
    """
    with atomic([path], force) as (partial,):
        write_netcdf(idata, partial)


def load(path: PathLike) -> xr.DataTree:
    """Read a saved fit into memory, in today's format. No code in the file is run."""
    path = as_path(path)
    if (path / "fit.nc").is_file():
        raise DataError(f"{str(path)!r} is a folder. Give the file {str(path / 'fit.nc')!r}.")
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}. Check the path.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as file:
            idata = file.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(
            f"{str(path)!r} is not a whole netCDF file. Give a fit.nc that smallarea wrote."
        ) from error
    version = idata.attrs.get("smallarea_format")
    if version is None:
        raise DataError(f"{str(path)!r} was not saved by smallarea. Open it with az.from_netcdf.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{str(path)!r} has format {version}, from smallarea "
            f"{idata.attrs.get('smallarea_version')}; this release reads up to {FORMAT_VERSION}. "
            "Upgrade smallarea."
        )
    return current(idata)
