"""The core against the paper's algorithm: Adam on the dense likelihood, in JAX.

Run: python benchmarks/core_speed.py   (needs the `bench` extra)

The baseline runs in float64 from a random start at a learning rate of 0.01. It stops at the paper's
tolerance, a change in log-likelihood under 1e-4, or after --max-steps. Compilation is not timed.
"""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax
from common import model_data, print_machine, print_table
from jax.scipy.linalg import cho_factor, cho_solve

from clrseq.estimator import ContrastiveRegression

jax.config.update("jax_enable_x64", True)


def gaussian_term(factor, rows):
    # A square root of the scatter stands in for the rows, which makes the baseline's steps cheaper.
    count, root = rows
    return -count * jnp.log(jnp.diag(factor[0])).sum() - 0.5 * (root.T * cho_solve(factor, root.T)).sum()


def log_likelihood(theta, X, r, cases, controls):
    """Theorem 1 of the paper."""
    S, W, beta = theta["S"], theta["W"], theta["beta"]
    P = S @ S.T + jnp.exp(theta["log_sigma2"]) * jnp.eye(len(S))
    P_factor, Q_factor = cho_factor(P), cho_factor(P + W @ W.T)
    solved = cho_solve(P_factor, W)
    A = jnp.linalg.inv(W.T @ solved + jnp.eye(len(beta)))
    variance = jnp.exp(theta["log_tau2"]) + beta @ A @ beta
    response = -len(r) / 2 * jnp.log(variance) - ((r - X @ (solved @ A @ beta)) ** 2).sum() / (2 * variance)
    return response + gaussian_term(Q_factor, cases) + gaussian_term(P_factor, controls)


def adam(X, Y, r, d, max_steps):
    """Seconds and log-likelihood after each step."""
    rng = np.random.default_rng(1)
    S, W = rng.normal(size=(2, X.shape[1], d))
    theta = {"S": S, "W": W, "beta": rng.normal(size=d), "log_sigma2": np.zeros(()), "log_tau2": np.zeros(())}
    roots = [(len(rows), np.linalg.qr(rows, mode="r")) for rows in (X, Y)]
    theta, data = jax.device_put(theta), jax.device_put((X, r, *roots))
    optimiser = optax.adam(0.01)
    state = optimiser.init(theta)

    @jax.jit
    def step(theta, state, data):
        loss, gradient = jax.value_and_grad(lambda point: -log_likelihood(point, *data))(theta)
        update, state = optimiser.update(gradient, state)
        return optax.apply_updates(theta, update), state, loss

    jax.block_until_ready(step(theta, state, data))
    began, path = time.perf_counter(), []
    while len(path) < max_steps and (len(path) < 2 or abs(path[-1][1] - path[-2][1]) >= 1e-4):
        theta, state, loss = step(theta, state, data)
        value = -float(loss)
        path.append((time.perf_counter() - began, value))
    return np.array(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-steps", type=int, default=600)
    max_steps = parser.parse_args().max_steps
    print_machine()
    rows = []
    for n, m, p, d in [(3800, 3800, 500, 3), (10, 10, 1000, 8)]:
        X, Y, r, _ = model_data(n, m, p, d)
        times = []
        for _ in range(11):
            began = time.perf_counter()
            model = ContrastiveRegression(d).fit(X, r, Y)
            times.append(time.perf_counter() - began)
        ours = np.median(times)
        path = adam(X - X.mean(axis=0), Y - Y.mean(axis=0), r - r.mean(), d, max_steps)
        seconds, lead = path[-1, 0], model.log_likelihood_ - path[:, 1].max()
        rows.append([f"{n}, {m}, {p}, {d}", f"{ours:.3f}", f"{seconds:.0f}", len(path), f"{seconds / ours:.0f}", lead])
    header = ["n, m, p, d", "clrseq (s)", "Adam (s)", "Adam's steps", "Ratio", "Our lead in log-likelihood"]
    print_table("Core", header, rows)


if __name__ == "__main__":
    main()
