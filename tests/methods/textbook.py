"""Random linear problems, and their solutions by the covariance formulas of the textbooks."""
import numpy as np


def _covariance(rng, size, rank):
    root = rng.normal(size=(size, rank))
    return root @ root.T


class Linear:
    """x(k+1) = M x(k) + c + error, seen through H with correlated errors and missing values."""

    def __init__(self, seed, steps=12, size=3, seen=2, noise_rank=None, prior_rank=None):
        rng = np.random.default_rng(seed)
        self.steps, self.size = steps, size
        self.M = 0.95 * np.linalg.qr(rng.normal(size=(size, size)))[0]
        self.c = rng.normal(size=size)
        self.mean = rng.normal(size=size)
        self.B = _covariance(rng, size, size if prior_rank is None else prior_rank)
        self.Q = 0.1 * _covariance(rng, size, size if noise_rank is None else noise_rank)
        self.H = rng.normal(size=(seen, size))
        self.R = 0.3 * _covariance(rng, seen, seen + 2)
        x, rows = rng.multivariate_normal(self.mean, self.B), []
        for _ in range(steps + 1):
            rows.append(rng.multivariate_normal(self.H @ x, self.R))
            x = rng.multivariate_normal(self.M @ x + self.c, self.Q)
        self.y = np.array(rows)
        self.y[1:][rng.random((steps, seen)) < 0.3] = np.nan

    def job(self, method, **changes):
        values = [[None if np.isnan(v) else v for v in row] for row in self.y]
        job = {"model": {"type": "linear", "matrix": self.M, "offset": self.c},
               "window": {"steps": self.steps},
               "background": {"mean": self.mean, "covariance": self.B},
               "observations": [{"matrix": self.H, "covariance": self.R, "values": values}],
               "method": method}
        if self.Q.any():
            job["model_error"] = {"covariance": self.Q}
        return {**job, **changes}

    def rows(self, step):
        """H, R and y without the missing values."""
        present = ~np.isnan(self.y[step])
        return self.H[present], self.R[np.ix_(present, present)], self.y[step][present]

    def filter(self, inflation=1.0):
        """The means, the covariances and the log-likelihood."""
        x, P, means, covariances, total = self.mean, self.B, [], [], 0.0
        for step in range(self.steps + 1):
            if step:
                x, P = self.M @ x + self.c, self.M @ P @ self.M.T + self.Q
            if len(self.rows(step)[2]):
                x, P, density = update(x, P, *self.rows(step))
                P, total = inflation**2 * P, total + density
            means.append(x)
            covariances.append(P)
        return np.array(means), np.array(covariances), total

    def condition(self, first, last, observed, mean, B, drift=()):
        """Means and standard deviations at steps first..last, given the steps in `observed`, from
        the joint distribution of the whole trajectory."""
        n, count = self.size, last - first + 1
        means, reach = [mean], np.eye(n * count)
        for k in range(1, count):
            means.append(self.M @ means[-1] + self.c + (drift[k - 1] if k <= len(drift) else 0))
            reach[k * n:(k + 1) * n, :k * n] = self.M @ reach[(k - 1) * n:k * n, :k * n]
        errors = np.kron(np.eye(count), self.Q)
        errors[:n, :n] = B
        x, P = np.concatenate(means), reach @ errors @ reach.T
        for step in observed:
            H, R, y = self.rows(step)
            x, P, _ = update(x, P, np.kron(np.eye(count)[step - first], H), R, y)
        return x.reshape(count, n), deviations(P).reshape(count, n)

    def smoother(self, last=None):
        last = self.steps if last is None else last
        return self.condition(0, last, range(last + 1), self.mean, self.B)

    def cost(self, x):
        def square(error, covariance):
            return error @ np.linalg.pinv(covariance, 1e-12) @ error / 2
        rows = map(self.rows, range(self.steps + 1))
        return {"background": square(x[0] - self.mean, self.B),
                "model_error": sum(square(e, self.Q) for e in x[1:] - x[:-1] @ self.M.T - self.c),
                "observations": sum(square(y - H @ z, R)
                                    for z, (H, R, y) in zip(x, rows) if len(y))}


def update(x, P, H, R, y):
    """Kalman's analysis, and the log density of y."""
    S, innovation = H @ P @ H.T + R, y - H @ x
    gain = np.linalg.solve(S, H @ P).T
    density = innovation @ np.linalg.solve(S, innovation) + np.linalg.slogdet(2 * np.pi * S)[1]
    return x + gain @ innovation, P - gain @ S @ gain.T, -density / 2


def deviations(covariances):
    return np.sqrt(np.maximum(np.diagonal(covariances, axis1=-2, axis2=-1), 0))


def lorenz96_twin(method, steps, every=4, variance=0.2, size=40, **changes):
    """The usual benchmark: every variable observed with an error of 1."""
    return {"model": {"type": "lorenz96", "size": size}, "window": {"dt": 0.05, "steps": steps},
            "background": {"variance": variance},
            "observations": [{"std": 1, "first": every, "every": every}],
            "twin": {"seed": 1, "start": [1] + [0] * (size - 1), "spin_up": 500,
                     "burn_in": steps // 5},
            "method": method, "output": {"every": steps}, **changes}


def scalar_job(method, values, factor=1, std=1, noise=0, **stream):
    """x(k+1) = factor x(k) from 0 ± std, observed directly."""
    job = {"model": {"type": "linear", "matrix": [[factor]]}, "window": {"steps": len(values) - 1},
           "background": {"mean": 0, "std": std}, "method": method,
           "observations": [{"values": values, "std": 1, **stream}]}
    return {**job, "model_error": {"std": noise}} if noise else job
