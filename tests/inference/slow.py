"""Slow, obvious versions of the mathematics. They share no code with the product."""

import functools
import itertools

import numpy as np
from scipy import optimize, stats
from scipy.special import betaln, erf, expit, log_expit, logsumexp, xlogy

_LOGS = np.linspace(-4, 4, 33)
_SPREAD = np.exp(-(_LOGS**2) / 2) / np.exp(-(_LOGS**2) / 2).sum()
AUTO_RATES = list(zip(np.exp(_LOGS), 0.01 * _SPREAD + 0.99 * (_LOGS == 0), strict=True))


def slab_cost(mu, sigma, slab, rate, nu):
    """KL(N(mu, sigma^2) || slab)."""
    gap, entropy = mu - nu, 0.5 * np.log(2 * np.pi * np.e * sigma**2)
    if slab == "gaussian":
        return 0.5 * rate**2 * (gap**2 + sigma**2) - np.log(rate / np.sqrt(2 * np.pi)) - entropy
    size = sigma * np.sqrt(2 / np.pi) * np.exp(-(gap**2) / (2 * sigma**2))
    return rate * (size + gap * erf(gap / (np.sqrt(2) * sigma))) - np.log(rate / 2) - entropy


def eta_of(x, mu, sigma, gamma):
    """By the paper's double sum."""
    second = np.outer(gamma * mu, gamma * mu)
    np.fill_diagonal(second, gamma * (mu**2 + sigma**2))
    return np.sqrt(np.einsum("ij,jk,ik->i", x, second, x))


def update(x, y, j, mu, sigma, gamma, *, slab, rate, nu, w):
    """One feature's best (mu, sigma, gamma) given the rest, by a general optimiser."""
    eta = np.maximum(eta_of(x, mu, sigma, gamma), 1e-9)
    zeta, others = np.tanh(eta / 2) / (4 * eta), np.delete(x * gamma * mu, j, axis=1).sum(axis=1)
    square, linear = zeta @ x[:, j] ** 2, (2 * zeta * others - (y - 0.5)) @ x[:, j]

    def cost(point):
        m, s = point[0], np.exp(point[1])
        return slab_cost(m, s, slab, rate, nu) + square * (m**2 + s**2) + linear * m

    best = optimize.minimize(
        cost, [mu[j], np.log(sigma[j])], method="BFGS", jac="3-point", tol=1e-9
    )
    return best.x[0], np.exp(best.x[1]), expit(np.log(w / (1 - w)) - best.fun)


def cavi(x, y, sweeps, **prior):
    p = x.shape[1]
    mu, sigma, gamma = np.zeros(p), np.ones(p), np.zeros(p)
    for _, j in itertools.product(range(sweeps), np.argsort(-np.abs(x.T @ (y - 0.5)))):
        mu[j], sigma[j], gamma[j] = update(x, y, j, mu, sigma, gamma, **prior)
    return mu, sigma, gamma


def elbo(x, y, mu, sigma, gamma, *, slab, rate, nu, w):
    eta = eta_of(x, mu, sigma, gamma)
    likelihood = (y - 0.5) @ x @ (gamma * mu) + np.sum(log_expit(eta) - eta / 2)
    membership = xlogy(gamma, gamma / w) + xlogy(1 - gamma, (1 - gamma) / (1 - w))
    return likelihood - np.sum(membership + gamma * slab_cost(mu, sigma, slab, rate, nu))


def model_chance(is_member, odds, a0, b0, learn_w=True):
    """The features are in independently given w, each at its own multiple of w's odds."""
    pairs = sorted(zip(is_member.tolist(), odds.tolist(), strict=True))
    return _model_chance(tuple(pairs), a0, b0, learn_w)


@functools.cache
def _model_chance(pairs, a0, b0, learn_w):
    is_member, odds = np.reshape(pairs, (-1, 2)).T

    def given(w):
        chances = odds * w / (odds * w + 1 - w)
        return np.where(is_member, chances, 1 - chances).prod()

    return stats.beta(a0, b0).expect(given, epsabs=0) if learn_w else given(a0 / (a0 + b0))


def log_logistic(margins):
    """Several times as quick as SciPy's."""
    return np.minimum(margins, 0) - np.log1p(np.exp(-np.abs(margins)))


def by_blocks(function, draws, rows):
    """Of so few draws at a time that their products with the rows stay in the cache."""
    step = 2**14 // rows + 1
    return [function(slice(low, low + step)) for low in range(0, draws, step)]


def enumerate_models(
    x, y, *, slab="laplace", rates=((1.0, 1.0),), nu=0.0, a0=1.0, b0=None, learn_w=True,
    intercept=True, weights=1.0, offset=0.0, always=(), odds=None, draws=30_000, start=None,
):  # fmt: skip
    """Every model's evidence by importance sampling. `rates` holds (rate, prior chance) pairs.

    Returns the inclusion probabilities, the posterior means, the predictive means at x, and the
    log evidence. The columns are used as they are. `start` is for a full model with two modes:
    its coefficients near the larger.
    """
    n, p = x.shape
    free = [j for j in range(p) if j not in always]
    b0, odds = b0 or p, np.ones(p) if odds is None else odds
    (rate, chance), weights = np.array(rates).T, weights * np.ones(n)
    random, results = np.random.default_rng(0), []
    for chosen in itertools.chain(*(itertools.combinations(free, k) for k in range(len(free) + 1))):
        members = [*always, *chosen]
        z = np.c_[x[:, members], np.ones(n) * intercept]

        def log_joint(theta, z=z):
            gaps, size = theta[..., :-1] - nu, z.shape[1] - 1
            if slab == "laplace":
                slabs = size * np.log(rate / 2) - np.abs(gaps).sum(-1)[..., None] * rate
            else:
                slabs = size * np.log(rate / np.sqrt(2 * np.pi))
                slabs = slabs - 0.5 * (gaps**2).sum(-1)[..., None] * rate**2
            draws = np.atleast_2d(theta)

            def of(some):
                return log_logistic((2 * y - 1) * (draws[some] @ z.T + offset)) @ weights

            likelihood = np.concatenate(by_blocks(of, len(draws), n)).reshape(theta.shape[:-1])
            held = -0.5 * (theta[..., -1] / 10) ** 2 - np.log(10 * np.sqrt(2 * np.pi))
            return likelihood + logsumexp(slabs, b=chance, axis=-1) + held

        centre, spread = np.zeros(z.shape[1]), np.eye(z.shape[1])
        if start is not None and len(members) == p:
            centre[:-1] = start
        centre = optimize.minimize(lambda theta: -log_joint(theta), centre).x
        for count in (draws // 6, draws // 6, draws):  # adapt the proposal twice
            proposal = stats.multivariate_t(centre, spread, df=2, seed=random)
            theta = proposal.rvs(count).reshape(count, -1)
            ratios = log_joint(theta) - proposal.logpdf(theta)
            share = np.exp(ratios - logsumexp(ratios))
            centre = share @ theta
            spread = (theta - centre).T * share @ (theta - centre) + 0.01 * np.eye(len(centre))
        prior = model_chance(np.isin(free, chosen), odds[free], a0, b0, learn_w)
        evidence = logsumexp(ratios) - np.log(draws) + np.log(prior)
        inside, mean = np.zeros(p), np.zeros(p)
        inside[members], mean[members] = 1, centre[:-1]

        def predicted(some, share=share, theta=theta, z=z):
            return share[some] @ (0.5 + 0.5 * np.tanh((theta[some] @ z.T + offset) / 2))

        results.append((evidence, inside, mean, sum(by_blocks(predicted, draws, n))))
    evidence, *parts = map(np.array, zip(*results, strict=True))
    share = np.exp(evidence - logsumexp(evidence))
    return *(share @ part for part in parts), logsumexp(evidence)


def enumerate_small_models(x, y, b0, largest):
    """Inclusion probabilities over all models up to this size, under a standard normal slab.

    Each evidence is by Laplace's approximation, which needs a few hundred rows.
    """
    p, evidences, models = x.shape[1], [], []
    columns = np.c_[x, np.ones(len(x))].T
    for k in range(largest + 1):
        chosen = np.array([(*members, p) for members in itertools.combinations(range(p), k)])
        held = np.append(np.ones(k), 0.01)
        for some in np.array_split(chosen, len(chosen) // 500 + 1):
            z, theta = columns[some], np.zeros((len(some), 1, k + 1))
            for _ in range(5):
                chance = expit(theta @ z)
                precision = (z * (chance * (1 - chance))) @ z.mT + np.diag(held)
                theta += np.linalg.solve(precision, ((y - chance) @ z.mT - held * theta).mT).mT
            height = log_logistic((2 * y - 1) * (theta @ z)).sum(-1) - 0.5 * theta**2 @ held
            volume = -0.5 * np.linalg.slogdet(precision)[1]
            evidences.append(height[:, 0] + volume + betaln(1 + k, b0 + p - k))
            models.append(np.eye(p + 1, dtype=bool)[some].any(axis=1)[:, :p])
    evidence = np.concatenate(evidences)
    return np.exp(evidence - logsumexp(evidence)) @ np.vstack(models)
