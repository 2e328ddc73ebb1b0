import numpy as np
import pytest
from synthetic import wer

import fastadapt as fa
from fastadapt.training.lda import lda, mllt


def test_lda_finds_the_directions_in_which_classes_differ():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(8, 8))
    hidden = rng.normal(size=(20, 2000, 8)) + rng.normal(size=(20, 1, 8)) * [5, 2, 0, 0, 0, 0, 0, 0]
    x = hidden @ mixing.T + 3
    matrix = lda(np.full(20, 2000), x.sum(axis=1), np.einsum("cti,ctj->ij", x, x), 2)
    found = matrix @ mixing
    assert np.abs(found[:, 2:]).max() < 0.03
    np.testing.assert_allclose(found @ found.T, np.eye(2), atol=0.03)


def test_mllt_recovers_the_axes_that_all_classes_share():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(6, 6))
    covariances = mixing * rng.uniform(0.2, 5, (30, 1, 6)) @ mixing.T
    found = np.sort(np.abs(mllt(rng.uniform(1, 9, 30), covariances) @ mixing), axis=1)
    assert (found[:, -2] < 1e-3 * found[:, -1]).all()


class Interrupted(Exception):
    pass


def test_training_resumes_after_the_projection_and_the_model_adapts(task, child, tmp_path):
    def stop(label, *_):
        if label == "last passes":
            raise Interrupted

    options = {"lda": True, "gaussians": 1, "sat": "constrained"}
    with pytest.raises(Interrupted):
        fa.train(task.training, task.lexicon, progress=stop, **options)
    labels = []
    trained = fa.train(task.training, task.lexicon, progress=lambda label, *_: labels.append(label), **options)
    trained.save(tmp_path / "a")
    assert "LDA and MLLT" not in labels
    model = fa.load_model(tmp_path / "a")
    assert (model.front_end.raw_dims, model.front_end.dims) == (91, 40)
    profile = fa.adapt(model, *zip(*child[:2], strict=True))
    assert profile.warp == pytest.approx(1.25, abs=0.08)
    assert wer(model, child[2:], profile) < max(0.2 * wer(model, child[2:]), 10)
