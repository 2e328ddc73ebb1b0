"""Finding the model for a profile's picture."""

from fastadapt.adaptation.profile import Profile
from fastadapt.api.loading import ModelLike, as_model
from fastadapt.api.training import installed_english
from fastadapt.evaluation import profile_plot
from fastadapt.evaluation.plots import check_picture
from fastadapt.support.errors import warn
from fastadapt.support.files import PathLike


def plot_profile(path: PathLike, profile: Profile, model: ModelLike | None) -> None:
    check_picture(path)
    found = installed_english() if model is None else as_model(model, None)
    if model is None and not (found and found.fingerprint == profile.fingerprint):
        warn(f"{path}: only the warp is drawn; for the vowels, give the profile's model as --model (model= in Python)")
        found = None
    profile_plot.plot_profile(path, profile, found)
