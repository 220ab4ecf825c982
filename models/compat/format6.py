"""Before format 7, `previous=` gave wrong estimates for waves and categories."""

import json

import xarray as xr

_FIT_AGAIN = (
    "An earlier release made this fit. It mishandled previous= with waves or categories, which can "
    "leave the estimates far off and the intervals too narrow. Fit it again."
)


def migrated(idata: xr.DataTree) -> xr.DataTree:
    """A copy in format 7. Its draws stay as they were, and it gains a caution if they are wrong."""
    result = idata.copy()
    result.attrs = {**idata.attrs, "smallarea_format": 7}
    group = idata.children.get("total_error")
    if group is not None and group["area_mean"].ndim > 3 and "previous" in group.attrs["evidence"]:
        result.attrs["cautions"] = json.dumps([_FIT_AGAIN, *json.loads(idata.attrs["cautions"])])
    return result
