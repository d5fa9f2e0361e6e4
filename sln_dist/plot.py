"""Pictures of a sum of log-normals. They need matplotlib: ``pip install "sln_dist[plot]"``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from ._estimate import EstimateArray
from ._frozen import SumLognormal
from ._inputs.naming import GroupNames, read_groups
from ._mixture import Mixture
from ._model.parameters import Groups
from ._numerics.typing import Array, Tail
from ._within import Within

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["components", "contributions", "density", "scenarios", "tails"]

Distribution = SumLognormal | Mixture | Within

_CURVE_POINTS = 120
_USUAL_DRAWS = 4000  # for a term's usual range, where that has no closed form
_MOST_NAMED = 25  # more names than this do not fit along an axis
_WIDE = 30  # positive values whose ends are further apart than this factor get a log axis
_ASINH_TICKS = 6  # the labels of more run into each other
_REFERENCE = "0.25"  # the grey of the unconditional law
# Names are data: matplotlib would read what lies between two dollar signs as a formula.
_PLAIN_TEXT: dict[str, Any] = {"parse_math": False}


def density(dist: Distribution, q: float = 1e-3, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the density, with its 95% confidence band. A point mass is drawn as a vertical line.

    Parameters
    ----------
    dist : SumLognormal, Mixture or Within
        The distribution.
    q : float
        The probability that is left out at each end.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    **style
        Passed to `Axes.plot`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sln_dist import from_portfolio, plot
    >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
    >>> ax = plot.density(book)
    """
    _check_depth(q)
    ax = _axes(ax)
    atoms, smooth = _atoms(dist)
    if smooth is None:
        return _stems(ax, atoms, style)
    x = _grid(smooth, ndtri(q), -ndtri(q), _CURVE_POINTS)
    x = x[~np.isin(x, list(atoms))]
    pdf = dist.pdf(x)
    low, high = pdf.confidence_interval()
    _curve_with_band(ax, x, pdf, np.maximum(low, 0), high, style)
    ax.set(xlabel="x", ylabel="density")
    for at, chance in atoms.items():  # a probability has no height on the scale of a density
        ax.axvline(at, color=ax.lines[-1].get_color(), linestyle=":")
        ax.text(at, 0.98, f" {100 * chance:.3g}%", va="top", transform=ax.get_xaxis_transform())
    # Fixing the lower limit instead would freeze the upper one for curves that are added later.
    ax.update_datalim([(x[0], 0)])
    ax.lines[-1 - len(atoms)].sticky_edges.y.append(0)
    ax.autoscale_view()
    return ax


def tails(dist: Distribution, q: float = 1e-9, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw the cdf below the median and the sf above it, on a log scale, with 95% bands.

    Parameters
    ----------
    dist : SumLognormal, Mixture or Within
        The distribution.
    q : float
        The smallest probability that is shown in each tail.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    **style
        Passed to `Axes.plot`. The two tails share one colour and one label.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sln_dist import from_portfolio, plot
    >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
    >>> ax = plot.tails(book, 1e-6)
    """
    _check_depth(q)
    ax = _axes(ax)
    atoms, smooth = _atoms(dist)
    if smooth is None:
        return _stems(ax, atoms, style)
    left = _grid(smooth, ndtri(q), 0, _CURVE_POINTS // 2)
    right = _grid(smooth, 0, -ndtri(q), _CURVE_POINTS // 2)
    if atoms:
        x = np.unique(np.r_[left, right, list(atoms), np.nextafter(list(atoms), -np.inf)])
        left, right = x[(dist.a <= x) & (x < dist.median())], x[(dist.median() <= x) & (x < dist.b)]
    x, logs = np.concatenate([left, right]), (dist.logcdf(left), dist.logsf(right))
    # An interval for the log stays positive however large the error is.
    low, high = np.exp(np.minimum(np.hstack([log.confidence_interval() for log in logs]), 0))
    _curve_with_band(ax, x, np.exp(np.concatenate(logs)), low, high, style)
    ax.set(xlabel="x", ylabel="tail probability", yscale="log")
    _scale_for_tails(ax, dist, x)
    return ax


def components(
    dist: Distribution,
    q: float,
    *,
    groups: GroupNames | None = None,
    change: bool = False,
    labels: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each term's component of ``ppf(q)``, with its 95% interval, beside its overall mean.

    The components are ``dist.components(q)``: the means of the weighted terms given that the sum
    is at the quantile. Those furthest from their overall means come first, and at most 25 are
    shown.

    Parameters
    ----------
    dist : SumLognormal, Mixture or Within
        The distribution.
    q : float
        The level of the quantile: 0.01 for a portfolio's 99% value at risk.
    groups : sequence or mapping, optional
        A group's name for each term, as in `SumLognormal.components`. Each group gets one bar.
    change : bool
        Whether to draw each bar less its overall mean, so that it shows the gain or the loss.
    labels : sequence, optional
        A name for each term, or for each group, shown as plain text. By default their own names,
        or else the terms' positions.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sln_dist import from_portfolio, plot
    >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
    >>> ax = plot.components(book, 0.01, change=True)
    """
    _check_level(q)
    grouping = read_groups(dist._law.parameters, groups)
    names, parts = _names(dist, labels, grouping), dist.components(q, groups=groups)
    return _bars(ax, dist, parts, grouping, change, names, f"at the {100 * q:.10g}% quantile")


def contributions(
    dist: Distribution,
    q: float,
    *,
    tail: Tail | None = None,
    groups: GroupNames | None = None,
    change: bool = False,
    labels: Sequence[Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each term's mean beyond ``ppf(q)``, with its 95% interval, beside its overall mean.

    The means are ``dist.contributions(q)``. Those furthest from their overall means come first,
    and at most 25 are shown.

    Parameters
    ----------
    dist : SumLognormal, Mixture or Within
        The distribution.
    q : float
        The level of the quantile: 0.01 for the lowest 1%, and 0.99 for the highest.
    tail : {"left", "right"}, optional
        Below the quantile or above it. By default the left for q < 0.5, else the right.
    groups, change, labels, ax
        As in `components`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sln_dist import from_portfolio, plot
    >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
    >>> ax = plot.contributions(book, 0.01, groups=["energy", "energy", "metals"])
    """
    _check_level(q)
    grouping = read_groups(dist._law.parameters, groups)
    names, parts = _names(dist, labels, grouping), dist.contributions(q, tail=tail, groups=groups)
    return _bars(ax, dist, parts, grouping, change, names, f"beyond the {100 * q:.10g}% quantile")


def scenarios(
    dist: Distribution,
    threshold: float,
    size: int = 30,
    *,
    tail: Tail = "left",
    labels: Sequence[Any] | None = None,
    random_state: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw scenarios of a tail event, each a line across the terms, over the terms' usual range.

    The lines are draws from ``dist.rvs_conditional``, which leave out the weights.

    Parameters
    ----------
    dist : SumLognormal, Mixture or Within
        The distribution.
    threshold : float
        A value of the sum.
    size : int
        The number of scenarios.
    tail : {"left", "right"}
        Whether the sum is at most `threshold`, or above it.
    labels : sequence, optional
        The terms' names, shown as plain text. By default ``dist.labels``, or else their positions.
    random_state : int, Generator or RandomState, optional
        Seeds the draws.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sln_dist import from_portfolio, plot
    >>> book = from_portfolio({"oil": 50, "gas": 30, "gold": 20}, 0.05, [0.3, 0.4, 0.15], 0.3)
    >>> ax = plot.scenarios(book, 60, random_state=1)
    """
    names, terms = _names(dist, labels), np.arange(len(dist._law.parameters.nu))
    draws = dist.rvs_conditional(threshold, size, tail=tail, random_state=random_state)
    paths = np.asarray(draws).reshape(-1, len(terms))
    if not len(paths):
        raise ValueError(f"size must ask for at least one scenario; got {size!r}.")
    if isinstance(dist, SumLognormal):
        low, high = np.exp(dist.nu + np.outer(ndtri([0.05, 0.95]), np.sqrt(dist.Sigma.diagonal())))
    else:
        usual_draws = np.asarray(dist.rvs_conditional(np.inf, _USUAL_DRAWS, random_state=0))
        low, high = np.quantile(usual_draws, [0.05, 0.95], axis=0)
    few = len(terms) <= _MOST_NAMED

    ax = _axes(ax)
    usual = "overall, 5% to 95%"
    if few:
        ax.vlines(terms, low, high, color=_REFERENCE, alpha=0.25, linewidth=10, label=usual)
        ax.set_xticks(terms)
    else:
        ax.fill_between(terms, low, high, color=_REFERENCE, alpha=0.2, linewidth=0, label=usual)
    style: dict[str, Any] = {"linewidth": 0.8, "alpha": 0.5, "marker": "." if few else ""}
    event = f"given S {'≤' if tail == 'left' else '>'} {float(threshold):,.6g}"
    (first,) = ax.plot(terms, paths[0], label=event, **style)
    for path in paths[1:]:
        ax.plot(terms, path, color=first.get_color(), **style)
    if names:
        step = 1 if few else len(terms) // 10
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(terms[::step], names[::step], **slanted, **_PLAIN_TEXT)
    else:
        ax.set_xlabel("term")
    ax.set_ylabel("X")
    if _is_wide(np.vstack([paths, low, high])):
        ax.set_yscale("log")
    _legend_above(ax)
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need matplotlib: pip install "sln_dist[plot]".') from error
    return pyplot.subplots(layout="constrained")[1]


def _check_depth(q: float) -> None:
    if np.ndim(q) or not 0 < q < 0.5:
        raise ValueError(f"q must be one tail probability between 0 and 0.5; got {q!r}.")


def _check_level(q: float) -> None:
    if np.ndim(q) or not 0 < q < 1:
        raise ValueError(f"q must be one probability between 0 and 1; got {q!r}.")


def _atoms(dist: Distribution) -> tuple[dict[float, float], Distribution | None]:
    """The probability of each point that has one, and the law of the rest."""
    if not isinstance(dist, Mixture):
        return ({dist.a: 1.0}, None) if dist.a == dist.b else ({}, dist)
    atoms, members, weights = dict[float, float](), [], []
    for member, weight in zip(dist._members, dist._weights, strict=True):
        if member.a == member.b:
            atoms[member.a] = atoms.get(member.a, 0.0) + weight
        else:
            members.append(member)
            weights.append(weight)
    if not (atoms and members):
        return atoms, None if atoms else dist
    return atoms, Mixture(members, np.divide(weights, sum(weights)), dist._options)


def _grid(dist: Distribution, start: float, stop: float, count: int) -> Array:
    """Rising points between two normal scores of the law, close enough to resolve a skewed peak."""
    if np.isinf(dist.support()).all():
        return _quantiles(dist, np.linspace(start, stop, count))
    # Even steps in the log of the distance from the end spare the paper's methods their slow
    # quantiles. A remote quantile can round to an end that is not 0.
    end, inward = (dist.a, 1) if np.isfinite(dist.a) else (dist.b, -1)
    distances = inward * (_quantiles(dist, np.array([start, stop])) - end)
    first, last = np.maximum(distances, 4 * np.spacing(abs(end)))
    return end + inward * np.geomspace(first, last, count)


def _quantiles(dist: Distribution, scores: Array) -> Array:
    """For rising normal scores, each from its own tail."""
    lower, upper = scores[scores <= 0], scores[scores > 0]
    return np.concatenate([dist.ppf(ndtr(lower)), dist.isf(ndtr(-upper))])


def _names(
    dist: Distribution, labels: Sequence[Any] | None, groups: Groups | None = None
) -> list[str] | None:
    if not (size := len(dist._law.parameters.nu)):
        raise ValueError("This sum has no terms to draw: it is the constant loc.")
    own = dist.labels if groups is None else groups.names
    if labels is not None and len(labels) != (count := len(own or range(size))):
        kind = "terms" if groups is None else "groups"
        raise ValueError(f"labels has {len(labels)} names, but there are {count} {kind}.")
    names = own if labels is None else labels
    return None if names is None else [str(name) for name in names]


def _is_wide(values: Array) -> bool:
    return bool(0 < _WIDE * values.min() < values.max())


def _scale_for_tails(ax: Axes, dist: Distribution, x: Array) -> None:
    """Compress the x axis where a linear one would leave no room for the body of the law."""
    if _is_wide(x):
        ax.set_xscale("log")
    elif _is_wide(-x):  # a log axis in the mirror
        ax.set_xscale("symlog", linthresh=-x.max() / 10)
    elif np.isinf(dist.support()).all():
        body = np.abs(dist.interval(0.5)).max()
        if np.abs(x).max() > _WIDE * body:
            ax.set_xscale("asinh", linear_width=body)
            ax.locator_params(axis="x", numticks=_ASINH_TICKS)
    ax.autoscale_view()


def _stems(ax: Axes, atoms: dict[float, float], style: dict[str, Any]) -> Axes:
    style = {"marker": "o", "markevery": [1], **style}
    for at, chance in atoms.items():
        (line,) = ax.plot([at, at], [0, chance], **style)
        style |= {"color": line.get_color(), "label": None}
    ax.set(xlabel="x", ylabel=ax.get_ylabel() or "probability")
    return ax


def _bars(
    ax: Axes | None,
    dist: Distribution,
    parts: EstimateArray,
    groups: Groups | None,
    change: bool,
    names: list[str] | None,
    event: str,
) -> Axes:
    """The means of the weighted terms or their groups in an event, against their overall means."""
    with np.errstate(all="ignore"):  # the left tail at q = 1 is the whole law
        means = dist._law.contributions(np.ones(1), np.zeros(1, bool), groups, 0).value[0]
    kind = "weighted term" if groups is None else "group"
    shown = np.argsort(-np.abs(parts - means), kind="stable")[:_MOST_NAMED]
    rows, margins = np.arange(len(shown)), parts.confidence_interval().high - parts
    lengths = parts - means if change else np.asarray(parts)

    ax = _axes(ax)
    ax.barh(rows, lengths[shown], xerr=margins[shown], alpha=0.75, label=event)
    if change:
        ax.axvline(0, color=_REFERENCE, linewidth=0.8)
    else:
        ax.plot(means[shown], rows, "D", color=_REFERENCE, markersize=5, label="overall")
    ax.set_yticks(rows, [names[row] if names else str(row) for row in shown], **_PLAIN_TEXT)
    ax.set_xlabel(f"change from the {kind}'s overall mean" if change else f"mean of the {kind}")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if len(shown) < len(means):
        ax.set_ylabel(f"the {len(shown)} of {len(means):,} {kind.split()[-1]}s that move most")
    _legend_above(ax)
    return ax


def _curve_with_band(
    ax: Axes, x: Array, y: Array, low: Array, high: Array, style: dict[str, Any]
) -> None:
    (line,) = ax.plot(x, np.asarray(y), **style)
    ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def _legend_above(ax: Axes) -> None:
    # Bars and paths fill the axes, so no place inside them is reliably free.
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
