"""Shows a function's options in its signature and its docstring, as `help` prints them."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, get_args, get_type_hints

from riaft_dist.base.keywords import Function, checking_keywords
from riaft_dist.base.options import CONFIG_HELP, Options

_WIDTH = 92


def with_options(settings: type[Options]) -> Callable[[Function], Function]:
    """Spell out a function's `**options: Unpack[SomeOptions]`, and refuse any other keyword.

    The types come from that TypedDict. The defaults and the explanations come from `settings`,
    as those of the flags do.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, options = signature.parameters.values()
        (typed_dict,) = get_args(options.annotation)
        entries = []
        for name, annotation in get_type_hints(typed_dict).items():
            default, text = _described(settings, name)
            kind = inspect.Parameter.KEYWORD_ONLY
            own.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
            entries.append(f"{name}\n{textwrap.indent(textwrap.fill(text, _WIDTH), '    ')}")
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        function.__doc__ = _with_entries(inspect.getdoc(function) or "", "\n".join(entries))
        return checking_keywords(function)

    return decorate


def as_sentence(text: str) -> str:
    """Turn the help of a flag into the explanation of a keyword."""
    return f"{text[0].upper()}{text[1:]}."


def _described(settings: type[Options], name: str) -> tuple[Any, str]:
    if name == "config":
        return None, as_sentence(CONFIG_HELP)
    field = settings.model_fields[name]
    return field.default, as_sentence(field.description or name)


def _with_entries(docstring: str, entries: str) -> str:
    """Add to the section of parameters, which is the last before that of the returned value."""
    before, heading, after = docstring.partition("\n\nReturns\n")
    return f"{before}\n{entries}{heading}{after}"
