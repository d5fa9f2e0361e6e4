"""What a pickled distribution holds: its parameters and options, and none of its caches.

Fields are stored in plain dictionaries, so that stored pickles outlive the classes.
"""

from dataclasses import fields
from typing import Any

from ._inputs.arguments import generator
from ._inputs.options import Options
from ._model.parameters import Parameters

# 2: Sigma may be a vector of variances, weights may be negative, and the sum may be a constant.
# 3: the options have a leeway. Earlier ones have none, and so hold their rtol.
_FORMAT = 3


def pack(
    parameters: Parameters, options: Options, origin: str, random_state: Any
) -> tuple[Any, ...]:
    """The arguments for `unpack`."""
    settings, own_generator = pack_options(options, random_state)
    model = {field.name: getattr(parameters, field.name) for field in fields(parameters)}
    return _FORMAT, model, settings, origin, own_generator


def unpack(version: int, *state: Any) -> tuple[Parameters, Options, str]:
    check_format("distribution", version, _FORMAT)
    parameters, settings, origin, own_generator = state
    return Parameters(**parameters), unpack_options(settings, own_generator), origin


def pack_options(options: Options, random_state: Any) -> tuple[dict[str, Any], Any]:
    settings = {**vars(options), "seed": None}
    del settings["patience"]  # only a mixture changes it, for laws of its own
    if callable(options.workers):  # a pool belongs to its own process
        settings["workers"] = None
    # A copy of NumPy's global generator would make every process repeat the same draws.
    return settings, None if random_state is generator(None) else random_state


def unpack_options(settings: dict[str, Any], own_generator: Any) -> Options:
    if settings["method"] == "line":  # as stored pickles may name it
        settings = {**settings, "method": "sampling"}
    return Options(**{**settings, "seed": own_generator})


def check_format(kind: str, version: int, newest: int) -> None:
    if version > newest:
        raise ValueError(
            f"This {kind} was pickled in format {version}, and this version of sln_dist reads "
            f"formats up to {newest}. Upgrade sln_dist to load it."
        )
