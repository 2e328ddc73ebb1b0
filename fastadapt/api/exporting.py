"""Handing a profile to another recogniser."""

from fastadapt.api.loading import ModelLike, ProfileLike, as_model, as_profile
from fastadapt.formats import export as formats
from fastadapt.support.files import PathLike


def export(model: ModelLike, profile: ProfileLike, path: PathLike, *, format: str) -> list[str]:
    """Write a profile as "sphinx-mllr", "sphinx-model" or "kaldi".

    Returns notes on whatever the format could not hold exactly.
    """
    model = as_model(model)
    loaded = as_profile(profile, model)
    assert loaded
    return formats.export(loaded, model, path, format=format)
