"""Second names of arguments and attributes, which scripts and files may use."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")
_V = TypeVar("_V")


def resolve(arguments: Mapping[str, _V], name: str, synonym: str) -> dict[str, _V]:
    """Move the value that was given as ``synonym`` to ``name``."""
    resolved = dict(arguments)
    if synonym in resolved:
        value = resolved.pop(synonym)
        other = resolved.setdefault(name, value)
        if other is not value and other != value:
            raise ValueError(
                f"{name} and {synonym} are two names for one argument, but got "
                f"{name}={other!r} and {synonym}={value!r}. Pass only {name}."
            )
    return resolved


def synonym_argument(
    name: str, *, synonym: str
) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Let a function's keyword-only argument ``name`` also be given as ``synonym``."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        call: Callable[..., _R] = function

        @functools.wraps(function)
        def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            resolved = resolve(kwargs, name, synonym)
            try:
                return call(*args, **resolved)
            except (TypeError, ValueError) as error:
                # The message may speak of a name that the user did not write.
                if synonym in kwargs and str(error).startswith(name):
                    error.add_note(f"{synonym} is another name for {name}.")
                raise

        # Help and editors show both names, side by side.
        signature = inspect.signature(function)
        parameters = list(signature.parameters.values())
        place = list(signature.parameters).index(name)
        parameters.insert(place + 1, parameters[place].replace(name=synonym))
        vars(wrapper)["__signature__"] = signature.replace(parameters=parameters)
        return wrapper

    return decorate


def synonym_attribute(name: str) -> property:
    """Make an attribute that reads and sets the attribute ``name``."""
    return property(
        lambda self: getattr(self, name),
        lambda self, value: setattr(self, name, value),
        doc=f"Another name for ``{name}``.",
    )
