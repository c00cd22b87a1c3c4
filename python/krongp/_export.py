"""Results as ArviZ and xarray objects."""

from typing import TYPE_CHECKING, Any

from ._axes import Axes
from ._native import build_info
from ._optional import optional

if TYPE_CHECKING:
    from .posterior import Posterior
    from .prediction import Prediction


def _grid(axes: Axes, taken: set[str]) -> tuple[list[str], dict[str, Any]]:
    """Dimensions and coordinates. A name that a variable has taken gets an underscore."""

    def free(name: str) -> str:
        return name + "_" if name in taken else name

    dims = [free(axis.key) if isinstance(axis.key, str) else "_".join(axis.key) for axis in axes]
    coords = {
        free(name): (dim, column)
        for dim, axis in zip(dims, axes, strict=True)
        for name, column in zip(axis.names, axis.columns, strict=True)
    }
    return dims, coords


def prediction_to_xarray(prediction: "Prediction") -> Any:
    xarray = optional("xarray", "xarray")
    arrays = {name: getattr(prediction, name) for name in ("mean", "sd", "lower", "upper")}
    if prediction.observed is not None:
        arrays["observed"] = prediction.observed
    dims, coords = _grid(prediction._axes, set(arrays))
    attrs = {"level": prediction.level, "draws": prediction.draws}
    return xarray.Dataset({name: (dims, array) for name, array in arrays.items()}, coords, attrs)


def posterior_to_arviz(posterior: "Posterior") -> Any:
    arviz, xarray = optional("arviz", "arviz"), optional("xarray", "arviz")
    model, each = posterior.model, ("chain", "draw")
    steps = {name: range(size) for name, size in zip(each, posterior.sigma2.shape, strict=True)}
    variables = {"xi": ((*each, "xi_dim"), posterior.xi), "sigma2": (each, posterior.sigma2)}
    names = {"xi_dim": list(model.xi_names)}
    if model.theta_names:
        variables["theta"] = ((*each, "theta_dim"), posterior.theta)
        names["theta_dim"] = list(model.theta_names)
    if model.nugget == "estimate":
        variables["nugget"] = (each, posterior.nugget)
    attrs = {
        "inference_library": "krongp",
        "inference_library_version": build_info()["version"],
        "method": posterior.method,
        "prior": str(model.prior),
        "jitter": model.jitter,
    }
    statistics = {"lp": (each, posterior.log_posterior), "accepted": (each, posterior.accepted)}
    totals = ("acceptance_rate", "evaluations", "failed", "surface_error", "surface_outside")
    known = {name: value for name in totals if (value := getattr(posterior, name)) is not None}
    dims, coords = _grid(model._spec.axes, {"y"})
    groups = {
        "posterior": xarray.Dataset(variables, steps | names, attrs),
        "sample_stats": xarray.Dataset(statistics, steps, attrs | known),
        "observed_data": xarray.Dataset({"y": (dims, model.y)}, coords),
    }
    groups = {name: group.copy(deep=True) for name, group in groups.items()}  # Ours are read-only.
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
