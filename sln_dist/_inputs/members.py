"""Read the options of a distribution that is made of others."""

from collections.abc import Sequence
from typing import Any

from .options import DEFAULTS, Options, parse_options
from .replacing import options_with


def shared_options(members: Sequence[Options], given: dict[str, Any]) -> Options:
    """The given options, and for the rest those on which the members agree."""
    parse_options(**given | {"seed": None})  # for its errors, without drawing from a generator
    first = members[0] if members else parse_options()
    for name in DEFAULTS:
        found = [own.entropy if name == "seed" else own.keywords[name] for own in members]
        if name not in given and any(value != found[0] for value in found):
            raise ValueError(f"The distributions disagree on {name}. Pass {name}= to settle it.")
    return options_with(first, given)
