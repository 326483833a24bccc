# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's model in plain NumPy, with dense matrices where the product has recursions.

    y[s, k, r] = a_r(s) Σ_u h_ur(s, k) g_u(s, k) (x_u[s, k] + d_u[s, k]) + n[s, k, r]

Arrays over elements are [row, tone, user or antenna], and a channel is [tone, antenna, user].
"""

import itertools

import numpy as np


def residual(y, H, sent):
    return y - np.einsum("kru,sku->skr", H, sent)


def learn_weights(terms, y, sweeps=300):
    """Sparse Bayesian learning of y = terms w + noise, by MacKay's fixed point.

    Returns the weights [term, output], the noise, and how many weights' worth of it they hold.
    """
    gram, projections = terms.conj().T @ terms, terms.conj().T @ y
    noise = np.mean(abs(y) ** 2) / 10
    variances = np.full(len(gram), np.sum(abs(y) ** 2) / y.shape[1] / gram.trace().real)
    for _ in range(sweeps):
        roots = np.sqrt(variances / noise)
        kept = np.linalg.inv(np.eye(len(gram)) + roots[:, None] * gram * roots)
        weights = roots[:, None] * (kept @ (roots[:, None] * projections))
        freedom = np.maximum(1 - kept.diagonal().real, 1e-12)
        variances = np.mean(abs(weights) ** 2, axis=1) / freedom
        noise = np.sum(abs(y - terms @ weights) ** 2) / y.shape[1] / (len(y) - freedom.sum())
    return weights, noise, freedom.sum()


def fit_channel(y, sent, repeats, responses):
    """One joint regression over all users and delays; `responses` is [tone, delay]."""
    used = abs(sent).sum(axis=2) > 0
    root = np.sqrt(repeats)[:, None, None]
    terms = ((root * sent)[..., None] * responses[:, None])[used].reshape(used.sum(), -1)
    weights, noise, freedom = learn_weights(terms, (root * y)[used])
    weights = weights.reshape(sent.shape[2], responses.shape[1], -1)
    return np.einsum("kd,udr->kru", responses, weights), noise, freedom


def separate(y, H, noise, site_mean, site_var):
    """What the samples say of each user, with a Gaussian site for each of the others.

    `noise` is [row, antenna]. Returns means and variances.
    """
    seen, seen_var = np.zeros(site_mean.shape, complex), np.zeros(site_mean.shape)
    for user in range(H.shape[2]):
        others = np.arange(H.shape[2]) != user
        spread = np.einsum("kru,sku,kqu->skrq", H, site_var * others, H.conj())
        spread += noise[:, None, :, None] * np.eye(H.shape[1])
        own = np.broadcast_to(H[:, :, user], y.shape)
        weights = np.linalg.solve(spread, own[..., None])[..., 0].conj()
        seen_var[..., user] = 1 / np.sum(weights * own, axis=2).real
        left = residual(y, H, site_mean * others)
        seen[..., user] = np.sum(weights * left, axis=2) * seen_var[..., user]
    return seen, seen_var


def believe(seen, variance, points):
    """The mean and variance of the point that was sent."""
    costs = abs(seen[..., None] - points) ** 2 / variance[..., None]
    weights = np.exp(costs.min(axis=-1, keepdims=True) - costs)
    weights /= weights.sum(axis=-1, keepdims=True)
    mean = weights @ points
    return mean, weights @ abs(points) ** 2 - abs(mean) ** 2


def follow(times, values, information, slope_vars, walk_vars):
    """A Gaussian process, an offset with a slope and a walk, at its likeliest variances."""
    used, start = information > 0, times - times[0]
    best = -np.inf, None
    for slope_var, walk_var in itertools.product(slope_vars, walk_vars):
        prior = 1 + slope_var * np.outer(start, start) + walk_var * np.minimum.outer(start, start)
        spread = prior[used][:, used] + np.diag(1 / information[used])
        pull = np.linalg.solve(spread, values[used])
        evidence = -values[used] @ pull - np.linalg.slogdet(spread)[1]
        best = max(best, (evidence, prior[:, used] @ pull), key=lambda each: each[0])
    return best[1]


def phase_measurements(seen, mean, variance):
    """For each row and user, how far `seen` is turned from `mean`, and the information on it."""
    match = np.sum(seen * mean.conj() / variance, axis=1)
    return np.angle(match), 2 * abs(match)


def receive(y, known, is_data, repeats, responses, points, rounds=2):
    """The whole loop for a link that stands still. Returns the channel and the noise."""
    H, noise, freedom = fit_channel(y, known * ~is_data.any(2, keepdims=True), repeats, responses)
    for _ in range(rounds):
        level = np.outer(1 / repeats + freedom / is_data[..., 0].size, np.full(y.shape[2], noise))
        site_mean, site_var = known, 1.0 * is_data
        for _ in range(3):
            mean, variance = believe(*separate(y, H, level, site_mean, site_var), points)
            site_mean, site_var = np.where(is_data, mean, known), variance * is_data
        H, noise, freedom = fit_channel(y, site_mean, repeats, responses)
    return H, noise
