"""The paper's equations in NumPy, as literally as they can be written, with the corrections in docs/method.md."""

import numpy as np


def stacked_prediction(a, b, c, ys, us, n):
    """Return S and G over n steps. ``ys`` and ``us`` end with y_k and u_k."""
    p, lag = len(c), len(a)
    t_y = sum(np.kron(np.eye(n, k=-i), a[i - 1]) for i in range(1, lag + 1))
    t_u = sum(np.kron(np.eye(n, k=-i), b[i]) for i in range(lag + 1))
    sigma = np.kron(np.ones(n), c)
    for i in range(1, lag + 1):
        f = np.eye(n, i)
        sigma = sigma + np.kron(f, a[i - 1]) @ np.ravel(ys[-i:]) + np.kron(f, b[i]) @ np.ravel(us[-i:])
    return np.linalg.solve(np.eye(n * p) - t_y, sigma), np.linalg.solve(np.eye(n * p) - t_y, t_u)


def stacked_cost(a, b, c, ys, us, reference, q, r):
    """Return H and h."""
    n, m = len(reference), len(r)
    s, g = stacked_prediction(a, b, c, ys, us, n)
    d = np.kron(np.eye(n) - np.eye(n, k=-1), np.eye(m))
    q_y, r_u = np.kron(np.eye(n), q), np.kron(np.eye(n), r)
    d_k = np.concatenate([us[-1], np.zeros((n - 1) * m)])
    hessian = g.T @ q_y @ g + d.T @ r_u @ d
    hessian += max(1e-12, 1e-10 * np.linalg.norm(hessian, 1)) * np.eye(n * m)
    return hessian, g.T @ q_y @ (s - reference.ravel()) - d.T @ r_u @ d_k


class LiteralController:
    def __init__(self, p, m, dictionary, constant, lag, q, r, forgetting, ridge, variable_rate=None):
        self.p, self.m, self.dictionary, self.constant, self.lag = p, m, dictionary, constant, lag
        self.q, self.r, self.forgetting, self.ridge = q, r, forgetting, ridge
        self.ys, self.us, self.theta = [], [], None
        self.measured, self.variable_rate, self.errors, self.factors = [], variable_rate, [], []

    def factor(self):
        """Return λ_k, which with a variable rate is PCAC's."""
        self.errors.append(self.error)
        if self.variable_rate is None or len(self.errors) <= self.variable_rate[1]:
            return self.forgetting
        short, long, gain, threshold = self.variable_rate
        recent, usual = (np.sqrt(np.mean(np.square(self.errors[-1 - window :]))) for window in (short, long))
        return self.forgetting / (1 + gain * max(recent / usual - 1 - threshold, 0))

    def learn(self, y, u):
        """Take y_k, or None if it was lost, and u_k."""
        self.measured.append(y is not None)
        self.ys.append(self.ys[-1] if y is None else y)
        self.us.append(u)
        lag = self.lag
        complete = all(self.measured[-1 - lag :])
        if len(self.ys) - 1 <= lag or (self.theta is None and not complete):
            return
        s = np.concatenate([self.ys[-1 - i] for i in range(1, lag + 1)] + [self.us[-1 - i] for i in range(lag + 1)])
        g = self.dictionary(s)
        z = np.concatenate([[1.0] * self.constant, np.kron(g, s)])
        if self.theta is None:
            self.theta, self.covariance = np.zeros((self.p, len(z))), np.eye(len(z)) / self.ridge
        if y is None:
            self.ys[-1], self.error = self.theta @ z, np.full(self.p, np.nan)
        else:
            self.error = y - self.theta @ z
        if complete:
            self.factors.append(self.factor())
            big_l = self.covariance / self.factors[-1]
            gain = big_l @ z / (1 + z @ big_l @ z)
            self.theta = self.theta + np.outer(self.error, gain)
            self.covariance = big_l - np.outer(gain, big_l @ z)
            self.covariance = (self.covariance + self.covariance.T) / 2
        frozen = self.theta[:, self.constant :] @ np.kron(g[:, None], np.eye(len(s)))
        self.a = np.split(frozen[:, : lag * self.p], lag, axis=1)
        self.b = np.split(frozen[:, lag * self.p :], lag + 1, axis=1)
        self.c = self.theta[:, 0] * self.constant

    def cost(self, reference):
        return stacked_cost(self.a, self.b, self.c, self.ys, self.us, reference, self.q, self.r)
