"""A job's cost written out as one dense least-squares problem in whitened controls."""
import numpy as np
from scipy.optimize import least_squares


def rk4(tendency, dt, substeps=1):
    def step(x, p, k):
        h = dt / substeps
        for _ in range(substeps):
            a = tendency(x, p)
            b = tendency(x + h / 2 * a, p)
            c = tendency(x + h / 2 * b, p)
            x = x + h / 6 * (a + 2 * b + 2 * c + tendency(x + h * c, p))
        return x
    return step


def lorenz63(x, p):
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def jacobian(function, u):
    """By complex steps, exact to rounding."""
    return np.array([function(u + 1e-30j * e).imag.ravel() * 1e30 for e in np.eye(u.size)]).T


class DenseProblem:
    """The unknowns are the background's controls, the parameters, then each step's controls."""

    def __init__(self, step, steps, mean, background_root, misfits, noise_root=None,
                 parameters=(), parameter_misfits=lambda p: p[:0]):
        self.step, self.steps, self.misfits = step, steps, misfits
        self.mean, self.background_root = np.asarray(mean, float), np.asarray(background_root)
        self.noise_root = np.zeros((len(mean), 0)) if noise_root is None else noise_root
        self.parameter_misfits = parameter_misfits
        first = self.background_root.shape[1]
        self.parameters = slice(first, first + len(parameters))
        self.start = np.zeros(self.parameters.stop + steps * self.noise_root.shape[1])
        self.start[self.parameters] = parameters

    def trajectory(self, u):
        x = [self.mean + self.background_root @ u[:self.parameters.start]]
        noise = u[self.parameters.stop:].reshape(self.steps, self.noise_root.shape[1])
        for k in range(self.steps):
            x.append(self.step(x[-1], u[self.parameters], k) + self.noise_root @ noise[k])
        return np.array(x)

    def residuals(self, u):
        p = u[self.parameters]
        misfits = np.ravel(self.misfits(self.trajectory(u), p))
        return np.concatenate([u[:self.parameters.start], self.parameter_misfits(p),
                               u[self.parameters.stop:], misfits])

    def cost(self, u):
        return np.sum(self.residuals(u) ** 2) / 2

    def gradient(self, u):
        return jacobian(self.residuals, u).T @ self.residuals(u)

    def solve(self):
        return least_squares(self.residuals, self.start, lambda u: jacobian(self.residuals, u),
                             method="lm", xtol=1e-15, ftol=1e-15, gtol=1e-15).x

    def covariance(self, u):
        root = np.linalg.inv(np.linalg.qr(jacobian(self.residuals, u), mode="r"))
        return root @ root.T

    def std(self, u):
        slope = jacobian(self.trajectory, u)
        variance = np.einsum("ij,jk,ik->i", slope, self.covariance(u), slope)
        return np.sqrt(np.maximum(variance, 0)).reshape(self.steps + 1, -1)

    def log_likelihood(self, u, observation_log_scale):
        """Laplace's formula, when every unknown has a standard normal prior."""
        return -self.cost(u) + np.linalg.slogdet(self.covariance(u))[1] / 2 - observation_log_scale


def assert_same_optimum(result, problem, u, std=True, within=1e-3):
    """`within` is in posterior standard deviations."""
    expected_std = problem.std(u)
    assert result["converged"]
    np.testing.assert_allclose(result["cost"]["total"], problem.cost(u), rtol=1e-7)
    error = np.abs(result["analysis"]["mean"] - problem.trajectory(u))
    assert np.all(error <= within * expected_std + 1e-12)
    if std:
        np.testing.assert_allclose(result["analysis"]["std"], expected_std, rtol=within, atol=1e-12)
