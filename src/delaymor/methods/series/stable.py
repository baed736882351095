"""Methods that keep stability: a denominator from the plant's own, then a numerator for it."""

from decimal import Decimal
from typing import Any

import numpy as np

from delaymor.errors import MethodError
from delaymor.linalg import routh_tables as tables
from delaymor.linalg.arrays import Array
from delaymor.linalg.modes import schur_poles
from delaymor.linalg.moments import mismatch, series_product
from delaymor.linalg.realizations import Quad, bilinear, transposed
from delaymor.linalg.spectral import minimal, schur_system
from delaymor.methods.options import DelayOption, minimal_note, whole_number
from delaymor.methods.series.local import SMALL, essential
from delaymor.methods.series.pade import Moments, check_order
from delaymor.methods.series.remainder import Remainder
from delaymor.methods.series.working import RouthReduction, listed, squeezed

_KINDS = ("routh", "stability-equation", "modes")
_TABLE = 30  # the highest degree whose tables are written out
_TERMS = 60  # of a numerator, which settle its smallest roots


def routh(model: Any, order: int, *, delay: DelayOption = "keep") -> RouthReduction:
    """Return Hutton and Friedland's Routh approximation, which is always stable.

    It keeps the first r coefficients alpha and beta of the reciprocal plant G(1/s)/s, and matches
    r moments. A discrete plant's denominator is reduced through z = (1 + s)/(1 - s).

    Parameters
    ----------
    model : model or expression
        A stable plant.
    order : int
        The number of states: r times the smaller of the numbers of inputs and outputs.
    delay : "keep", number, list or Delays

    Returns
    -------
    Reduction
        With `alpha`, `beta`, `alpha_table` and `beta_table`.

    References
    ----------
    M. F. Hutton and B. Friedland, Routh approximations for reducing order of linear,
    time-invariant systems, IEEE Transactions on Automatic Control, 1975.

    Examples
    --------
    >>> import delaymor as dm
    >>> result = dm.routh("(s + 2) / (s^3 + 3s^2 + 4s + 5)", 2)
    >>> result.alpha.round(4).tolist(), round(result.model.dcgain(), 9)
    ([1.25, 2.2857], 0.4)
    """
    order = whole_number("order", order)
    return with_denominator(Remainder.of(model, delay), order, "routh", "routh")


def stability_equation(model: Any, order: int, *, delay: DelayOption = "keep") -> RouthReduction:
    """Drop the highest factors 1 + s^2/z^2 of the even and odd parts of each polynomial.

    The roots that remain in the denominator still interlace, so the result is always stable. It
    keeps the DC gain and, from order 2, the mean residence time. A transfer matrix, or a discrete
    or irrational plant, gets a numerator that matches moments, as any plant does from
    ``moment_matching(G, order, denominator="stability-equation")``.

    Parameters
    ----------
    model : model or expression
        A stable plant.
    order : int
        The number of states, a multiple of the smaller of the numbers of inputs and outputs.
    delay : "keep", number, list or Delays

    Returns
    -------
    Reduction
        With the factors kept, as `even_squares` and `odd_squares`.

    References
    ----------
    T. C. Chen, C. Y. Chang and K. W. Han, Model reduction using the stability-equation method and
    the continued-fraction method, International Journal of Control 32, 1980.

    Examples
    --------
    >>> import delaymor as dm
    >>> dm.stability_equation("1 / (s + 1)^3", 2).model.den.round(4).tolist()
    [1.0, 1.0, 0.3333]
    """
    order, plant = whole_number("order", order), Remainder.of(model, delay)
    return with_denominator(plant, order, "stability_equation", "stability-equation")


def with_denominator(
    plant: Remainder, order: int, method: str, kind: str, zeros: int | None = None
) -> RouthReduction:
    """Reduce the plant's common denominator in the way named, and give it a numerator."""
    name = str(kind).lower().replace("_", "-")
    if name not in _KINDS:
        raise MethodError(f"denominator must be one of {', '.join(_KINDS)}; got {kind!r}")
    system, notes = _stable_system(plant, order, method)
    T, poles = _common_denominator(system, plant)
    copies = min(system[3].shape)
    exact = plant.is_small and len(system[0]) <= order and zeros is None
    if not exact:
        check_order(order, (copies,), "the entries share one denominator")
    degree = len(T) if exact else min(order // copies, len(T))
    if zeros is not None and zeros > max(order // copies, degree):
        raise MethodError(
            f"zeros={zeros} is above the denominator's degree, {order // copies}; lower it"
        )
    if exact or degree < order // copies:
        notes.append(minimal_note(order, len(system[0])))
    if degree == 0:
        return RouthReduction(plant.model(system), plant.original, method, tuple(notes))

    own_roots = method == "stability_equation"
    if own_roots and not (system[3].size == 1 and plant.is_small and plant.dt is None):
        own_roots = False
        notes.append("The numerator matches moments; only the denominator has stability equations.")
    feedthrough = bool(system[3].any())
    kept_constant = feedthrough and method == "routh"
    count = degree + feedthrough - kept_constant if zeros is None else min(zeros, degree) + 1
    whole = plant.is_small and (len(T) <= _TABLE or own_roots)
    terms = min(len(T) + 1, max(_TERMS, 3 * degree)) if whole else count

    spread = np.log10(np.abs(poles).max() / np.abs(poles).min())
    with tables.digits(60 + len(T) + int(terms * spread)):
        series = _series(plant, system, terms, count)
        factors = tables.schur_factors(T)
        full = tables.multiplied(factors)
        reduced, working = _reduced_denominator(name, factors, poles, degree, plant.dt is not None)
        D = tables.precise(system[3])
        numerator = np.full((degree + 1, *D.shape), Decimal(0))
        if own_roots:
            top = _cleaned(series_product(full, series), full)[:, 0, 0]
            numerator[:count, 0, 0] = tables.stability_numerator(top, count - 1)
            count = min(count, 2)
        else:
            numerator[:count] = _cleaned(series_product(reduced, series[:count]), reduced)
            numerator[degree] += D * reduced[degree] * kept_constant
        if whole and name == "routh" and plant.dt is None and len(T) <= _TABLE:
            working |= _plant_tables(_cleaned(series_product(full, series), full), full)
        model = system if exact else _realized(numerator, reduced, plant.dt is not None)
        working |= _model_coefficients(numerator, reduced, plant.dt is not None)

    moments = Moments.of(plant, {plant.steady: count})
    notes += moments.notes(model)
    return RouthReduction(
        plant.model(model), plant.original, method, tuple(notes), **working, **moments.shown(model)
    )


def _stable_system(plant: Remainder, order: int, method: str) -> tuple[Quad, list[str]]:
    """Return a dense rational system with the plant's poles, and notes on how it was found."""
    system, notes = plant.causal(order + 4), plant.notes
    if (poles := plant.unstable_poles(system)).size:
        raise MethodError(
            f"{method} needs a stable plant here, and this one has poles at "
            f"{listed(np.real_if_close(poles[:6]))}; use balanced_truncation or dm.reduce, which "
            "keep unstable poles as they are"
        )
    if len(system[0]) > SMALL:
        system = *minimal(*system[:3], discrete=plant.dt is not None), system[3]
    if not plant.is_small:
        notes.append(
            f"The denominator is reduced from that of a rational stand-in with {len(system[0])} "
            "states; the moments are the plant's own."
        )
    return system, notes


def _common_denominator(system: Quad, plant: Remainder) -> tuple[Array, Array]:
    """Return a Schur form with the poles that the entries share, and those, less 1 if discrete."""
    A, B, C, D = system
    if not len(A):
        return A, np.zeros(0)
    T = schur_system(A, B, C)[0]
    poles = schur_poles(T) - plant.steady
    gaps = np.abs(poles[:, None] - poles) / np.abs(poles) + np.eye(len(T))
    if min(D.shape) > 1 and gaps.min() < 1e-2:
        # One general mixture of the entries has each pole as often as the entry that has it most.
        inputs, outputs = (
            np.cos(np.arange(len(sizes)) + 0.3) / np.where(sizes > 0, sizes, 1)
            for sizes in (np.linalg.norm(B, axis=0), np.linalg.norm(C, axis=1))
        )
        mixture = essential(A, B @ inputs[:, None], outputs[None] @ C, plant.dt is not None)
        T = schur_system(*mixture)[0]
    T = T - plant.steady * np.eye(len(T))
    return T, schur_poles(T)


def _series(plant: Remainder, system: Quad, terms: int, count: int) -> Array:
    """Return the series with many digits, so that the plant's poles cancel in it exactly.

    If the system is a stand-in whose first `count` terms are not the plant's, the true ones serve.
    """
    T, B, C = schur_system(*system[:3])
    series = tables.schur_series((T - plant.steady * np.eye(len(T)), B, C, system[3]), terms)
    if plant.is_small:
        return series
    true = Moments.of(plant, {plant.steady: count})
    powers = tables.precise(true.scales[plant.steady]) ** np.arange(count).astype(object)
    wanted, powers = true.terms[plant.steady], powers[:, None, None]
    if mismatch(wanted, (series[:count] * powers).astype(float), count) > 1e-11:
        series[:count] = tables.precise(wanted[:count]) / powers
    return series


def _cleaned(numerator: Array, denominator: Array) -> Array:
    """Zero the highest coefficients of a numerator where only the plant's rounding made them."""
    shares = np.abs(numerator / denominator[: len(numerator), None, None])
    later = np.maximum.accumulate(shares[::-1])[::-1]
    return np.where(later * 10**14 < shares.max(axis=0), Decimal(0), numerator)


def _reduced_denominator(
    kind: str, factors: list[Array], poles: Array, degree: int, discrete: bool
) -> tuple[Array, dict[str, Any]]:
    """Return the denominator of this degree, and the working to show."""
    if kind == "modes":
        return _slowest(factors, poles, degree, discrete), {}
    full = _to_plane(tables.multiplied(factors), discrete)
    if kind == "routh":
        reduced, working = tables.routh_denominator(full, degree), {}
    else:
        squares = tables.crossover_squares(poles / (2 + poles) if discrete else poles, degree - 1)
        reduced = tables.stability_denominator(full, squares)
        working = {"even_squares": squares[::2], "odd_squares": squares[1::2]}
    return tables.substituted(reduced, (0, 1), (2, 1)) if discrete else reduced, working


def _to_plane(polynomial: Array, discrete: bool) -> Array:
    """Return a polynomial in w = z - 1 as one in s, where z = (1 + s)/(1 - s)."""
    return tables.substituted(polynomial, (0, 2), (1, -1)) if discrete else polynomial


def _slowest(factors: list[Array], poles: Array, degree: int, discrete: bool) -> Array:
    """Return the product of the factors nearest the stability boundary that add up to `degree`."""
    poles = poles[poles.imag >= 0]
    kept, room = [], degree
    for k in np.argsort(-np.abs(1 + poles) if discrete else -poles.real, kind="stable"):
        factor = factors[k]
        if room == 1 and 0 < poles[k].imag < 1e-3 * abs(poles[k]):
            factor = np.array([factor[1] / 2, factor[2]])  # a repeated pole, split by rounding
        if len(factor) - 1 <= room:
            kept.append(factor)
            room -= len(factor) - 1
    if room:
        raise MethodError(
            f"a denominator of degree {degree} would split a complex pair among the slowest poles; "
            'ask for one degree more or less, or use denominator="routh"'
        )
    return tables.multiplied(kept)


def _realized(numerator: Array, denominator: Array, discrete: bool) -> Quad:
    """Return the fraction with one copy of the denominator per input, or per output if fewer."""
    _, outputs, inputs = numerator.shape
    if inputs > outputs:
        return transposed(_realized(numerator.transpose(0, 2, 1), denominator, discrete))
    top, bottom = _to_plane(numerator, discrete), _to_plane(denominator, discrete)
    columns = [tables.schwarz_system(top[:, :, j], bottom) for j in range(inputs)]
    As, Bs, Cs, Ds = zip(*columns, strict=True)
    system = (
        np.kron(np.eye(inputs), As[0]),
        np.kron(np.eye(inputs), Bs[0]),
        np.hstack(Cs),
        np.hstack(Ds),
    )
    if not discrete:
        return system
    return *bilinear(system, to_discrete=True)[:3], (numerator[-1] / denominator[-1]).astype(float)


def _routh_tables(numerator: Array, denominator: Array) -> tuple[list[Array], list[Array]]:
    """Return the alpha and the beta table of a fraction's strictly proper part."""
    rest = numerator - np.multiply.outer(denominator, numerator[-1] / denominator[-1])
    rows = tables.alpha_table(denominator)
    return rows, tables.beta_table(rest[:-1], rows)


def _plant_tables(numerator: Array, denominator: Array) -> dict[str, Any]:
    alpha, beta = _routh_tables(numerator, denominator)
    return {
        "alpha_table": tuple(row.astype(float) for row in alpha),
        "beta_table": tuple(squeezed(row.astype(float)) for row in beta),
    }


def _model_coefficients(numerator: Array, denominator: Array, discrete: bool) -> dict[str, Any]:
    rows, table = _routh_tables(_to_plane(numerator, discrete), _to_plane(denominator, discrete))
    if discrete:
        numerator, denominator = (
            tables.substituted(p, (-1, 1), (1, 0)) for p in (numerator, denominator)
        )
    return {
        "alpha": tables.alphas(rows).astype(float),
        "beta": squeezed(tables.betas(table, rows).astype(float)),
        "numerator": squeezed((numerator / denominator[-1])[::-1].astype(float)),
        "denominator": (denominator / denominator[-1])[::-1].astype(float),
    }
