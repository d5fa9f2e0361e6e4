"""Read the arguments of `replace`: new values for some parameters, of all terms or of a few."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._model.parameters import Parameters
from .._numerics.typing import Array
from .._numerics.workers import progress_bar
from .containers import labelled_cells, real_number
from .covariance import read_covariance
from .naming import places, read_terms
from .options import DEFAULTS, Options, parse_options
from .terms import Terms, assemble, check_size


def parameters_with(old: Parameters, nu: Any, Sigma: Any, weights: Any, loc: Any) -> Parameters:
    """None keeps a parameter."""
    loc = old.loc if loc is None else real_number("loc", loc)
    if nu is None and Sigma is None and weights is None:
        return replace(old, loc=loc)
    nu = _vector(old, "nu", np.where(old.is_zero, -np.inf, old.nu), nu)
    weights = _vector(old, "weights", old.weights, weights)
    Sigma = old.Sigma if Sigma is None else _covariance(old, Sigma)
    return replace(assemble(Terms(weights=weights), nu, Sigma, loc), labels=old.labels)


def options_with(old: Options, changes: dict[str, Any]) -> Options:
    if unknown := sorted(changes.keys() - DEFAULTS.keys()):
        known = ", ".join(["nu", "Sigma", "weights", "loc", *DEFAULTS])
        raise TypeError(f"replace does not take {unknown[0]!r}. It takes {known}.")
    # Parsing a generator draws from it, so the old seed must not be parsed again.
    new = parse_options(**old.keywords | {"seed": None} | changes)
    if changes.get("progress"):
        progress_bar()  # so that a missing tqdm shows now, and not deep into a long job
    return new if "seed" in changes else replace(new, seed=old.seed, entropy=old.entropy)


def _vector(old: Parameters, name: str, values: Array, given: Any) -> Array:
    if given is None or (isinstance(given, dict) and not given):
        return values
    terms = Terms(logs="nu", **{name: given})
    if terms.labels is None:
        return _for_every_term(old, name, terms[name])
    values = values.copy()
    values[read_terms(old, terms.labels, name)] = terms[name]
    return values


def _covariance(old: Parameters, given: Any) -> Array:
    if isinstance(given, dict) and not given:
        return old.Sigma
    terms = Terms(Sigma=given, matrix="Sigma")
    if terms.labels is None:
        return _checked(old, _for_every_term(old, "Sigma", terms["Sigma"]))
    if terms["Sigma"].ndim == 1:
        _refuse_one_row(old, given)
        variances = old.variances.copy()
        variances[read_terms(old, terms.labels, "Sigma")] = read_covariance(terms, "Sigma")
        return _rescaled(old, variances)
    found = places(old, terms.labels)
    # A matrix that has every term may have more, as in a constructor.
    rows = np.flatnonzero((found >= 0) | (np.count_nonzero(found >= 0) < len(old.nu)))
    named = read_terms(old, [terms.labels[row] for row in rows], "Sigma")
    if old.Sigma.ndim == 1:
        check_size("A sum with a matrix for Sigma", len(old.nu), dependent=True)
    Sigma = old.matrix.copy()
    Sigma[np.ix_(named, named)] = terms["Sigma"][np.ix_(rows, rows)]
    return _checked(old, Sigma)


def _refuse_one_row(old: Parameters, given: Any) -> None:
    """A table with one row or column reads as variances, but {"a": {"b": …}} means a covariance."""
    axes = labelled_cells("Sigma", given)[1]
    are_terms = len(axes) == 2 and all(axis and places(old, axis).min() >= 0 for axis in axes)
    if are_terms and axes[0] != axes[1]:
        raise ValueError(
            "Sigma must be a square matrix to change a covariance. Give the variances of those "
            "terms too, with the same labels on the rows and the columns."
        )


def _rescaled(old: Parameters, variances: Array) -> Array:
    """The covariance with these variances and the old correlations."""
    if old.Sigma.ndim == 1:
        return variances
    factors = np.sqrt(variances) / np.sqrt(np.where(old.variances > 0, old.variances, np.inf))
    Sigma = old.Sigma * np.outer(factors, factors)
    np.fill_diagonal(Sigma, variances)
    return Sigma


def _checked(old: Parameters, Sigma: Array) -> Array:
    """Repaired or refused as by a constructor, in whose messages the terms have their labels."""
    names = 0.0 if old.labels is None else dict.fromkeys(old.labels, 0.0)
    return read_covariance(Terms(nu=names, Sigma=Sigma, matrix="Sigma"), "Sigma")


def _for_every_term(old: Parameters, name: str, values: Array) -> Array:
    size = len(old.nu)
    if values.ndim and len(values) != size:
        raise ValueError(
            f"{name} has {len(values)} terms, but the sum has {size}. Give a value for each, one "
            "number for all, or a dict of those that change."
        )
    return values if values.ndim else np.full(size, values)
