import numpy as np
import pytest


def differences(function, parameters, step=1e-6):
    shifts = step * np.eye(len(parameters))
    return np.stack(
        [(function(parameters + s) - function(parameters - s)) / (2 * step) for s in shifts], -1
    )


def check_against_differences(model, y, **options):
    model.parameters += np.random.default_rng(0).normal(0, 0.03, len(model.parameters))

    def values(parameters):
        return model.replace(parameters=parameters).run(y, **options).values

    def loss(parameters):
        errors = (values(parameters) - y).reshape(len(y), -1)[1:]
        return np.nansum(errors**2) / (~np.isnan(errors)).any(axis=1).sum()

    value, gradient = model.loss_and_gradient(model.parameters, y, **options)
    assert value == pytest.approx(loss(model.parameters), abs=1e-12)
    assert np.abs(gradient - differences(loss, model.parameters)).max() < 1e-7
    jacobian = model.jacobian(model.parameters, y, **options)
    assert np.abs(jacobian - differences(values, model.parameters)).max() < 1e-6


@pytest.fixture
def against_differences():
    return check_against_differences
