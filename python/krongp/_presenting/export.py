"""Results as ArviZ and xarray objects."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.optional import optional
from .._native import build_info
from .._reading.axes import Axes
from .protocols import PosteriorLike, PredictionLike

# Those of a variable that hold for its predictions too.
_KEPT_ATTRIBUTES = ("units", "grid_mapping")


def _netcdf_name(name: str) -> str:
    """`name` with an underscore for each character that netCDF or a `DataTree` refuses there."""
    return re.sub(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f\ud800-\udfff]| $|^$", "_", name)


def _grid(
    axes: Axes, taken: set[str], spell: Callable[[str], str] = str
) -> tuple[list[str], dict[str, Any]]:
    """Dimensions and coordinates. A name that is taken gets underscores until it is free.

    A coordinate whose name had to change keeps the original as its `long_name`.
    """
    kept = {name for name in axes.names if spell(name) == name} - taken
    used = taken | kept

    def free(name: str) -> str:
        name = spell(name)
        while name in used:
            name += "_"
        used.add(name)
        return name

    names = {name: name if name in kept else free(name) for name in axes.names}
    dims = [
        names[axis.names[0]]
        if len(axis.names) == 1
        else free(axis.key if isinstance(axis.key, str) else "_".join(axis.key))
        for axis in axes
    ]
    coords = {
        names[name]: (dim, column, {} if name in kept else {"long_name": name})
        for dim, axis in zip(dims, axes, strict=True)
        for name, column in zip(axis.names, axis.columns, strict=True)
    }
    return dims, coords


def _labelled_like(dataset: Any, like: Any) -> Any:
    if not hasattr(like, "coords") or not hasattr(like, "shape"):
        raise TypeError(
            f"like is a {type(like).__name__}; pass a DataArray, such as dataset['name']"
        )
    grid = dataset["mean"]
    # Dimensions go by name where they can, and those of one level count for nothing.
    own, dims = ([dim for dim, size in each.sizes.items() if size != 1] for each in (grid, like))
    dims = own if set(own) == set(dims) else dims
    if [like.sizes[dim] for dim in dims] != [grid.sizes[dim] for dim in own]:
        raise ValueError(
            f"like has the grid {dict(like.sizes)}, but the prediction has {dict(grid.sizes)}; "
            "predict on its coordinates, or leave like out"
        )
    for name, c in grid.coords.items():
        alike = name in like.coords and like[name].dtype.kind == c.dtype.kind
        if alike and c.dtype.kind in "fiM" and not np.array_equal(np.ravel(like[name]), c.values):
            raise ValueError(
                f"like has other levels of {name} than the prediction, or in another order; "
                "predict on its coordinates, or leave like out"
            )
    order = [*dims, *(dim for dim in like.dims if dim not in dims)]
    shape, back = [like.sizes[dim] for dim in order], [order.index(dim) for dim in like.dims]
    kept = {key: value for key, value in like.attrs.items() if key in _KEPT_ATTRIBUTES}
    variables = {
        name: (like.dims, array.values.reshape(shape).transpose(back), kept)
        for name, array in dataset.items()
    }
    return type(dataset)(variables, like.coords, dataset.attrs)


def prediction_to_xarray(prediction: PredictionLike, like: Any) -> Any:
    xarray = optional("xarray", "xarray")
    arrays = {name: getattr(prediction, name) for name in ("mean", "sd", "lower", "upper")}
    if prediction.observed is not None:
        arrays["observed"] = prediction.observed
    dims, coords = _grid(prediction._axes, set(arrays))
    attrs = {"level": prediction.level, "draws": prediction.draws}
    dataset = xarray.Dataset({name: (dims, array) for name, array in arrays.items()}, coords, attrs)
    return dataset if like is None else _labelled_like(dataset, like)


def posterior_to_arviz(posterior: PosteriorLike, axes: Axes) -> Any:
    arviz, xarray = optional("arviz", "arviz"), optional("xarray", "arviz")
    model, each = posterior.model, ("chain", "draw")
    steps = {name: range(size) for name, size in zip(each, posterior.nugget.shape, strict=True)}
    outputs = next(({"output": axis.values()} for axis in axes if axis.outputs), {})
    variables = {
        "xi": ((*each, "xi_dim"), posterior.xi),
        "sigma2": ((*each, *outputs), posterior.sigma2),
    }
    names = {"xi_dim": list(model.xi_names)} | outputs
    if model.theta_names:
        variables["theta"] = ((*each, *outputs, "theta_dim"), posterior.theta)
        names["theta_dim"] = list(model.theta_names)
    kinds = {"alpha": model.alpha_names, "share": model.share_names, "ratio": model.ratio_names}
    for kind, labels in kinds.items():
        if labels:
            variables[kind] = ((*each, f"{kind}_dim"), getattr(posterior, kind))
            names[f"{kind}_dim"] = list(labels)
    if model.nugget == "estimate":
        variables["nugget"] = (each, posterior.nugget)
    attrs = {
        "inference_library": "krongp",
        "inference_library_version": build_info()["version"],
        "method": posterior.method,
        "prior": str(model.prior),
        "jitter": model.jitter,
    }
    if posterior.missing:
        attrs |= {"missing": posterior.missing, "complete_prior": int(posterior.complete_prior)}
    statistics = {"lp": (each, posterior.log_posterior), "accepted": (each, posterior.accepted)}
    totals = ("acceptance_rate", "evaluations", "failed", "surface_error", "surface_outside")
    known = {name: value for name in totals if (value := getattr(posterior, name)) is not None}
    dims, coords = _grid(axes, {"y"}, _netcdf_name)
    groups = {
        "posterior": xarray.Dataset(variables, steps | names, attrs),
        "sample_stats": xarray.Dataset(statistics, steps, attrs | known),
        "observed_data": xarray.Dataset({"y": (dims, model.y)}, coords),
    }
    groups = {name: group.copy(deep=True) for name, group in groups.items()}  # Ours are read-only.
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
