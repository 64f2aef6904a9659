"""Lets a command offer the options of another, which it starts as a child process."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

PORT_FLAGS = ("--ingest", "--publish")  # a child server takes free ones by default


class BorrowedOptions:
    """A decorator. The values stay text, and the lender's own code checks them."""

    def __init__(self, lender: click.Command, flags: Iterable[str]) -> None:
        by_flag = {flag: option for option in lender.params for flag in option.opts}
        self._lender = lender
        self._options = {flag: by_flag[flag] for flag in flags}

    def __call__(self, command: Callable[..., None]) -> Callable[..., None]:
        context = click.Context(self._lender)
        for flag, option in reversed(self._options.items()):
            _, meaning = option.get_help_record(context) or ("", "")
            if flag in PORT_FLAGS:
                meaning = f"{getattr(option, 'help', '')}  [default: a free port]"
            metavar = option.make_metavar(context)
            command = click.option(flag, option.name, metavar=metavar, help=meaning)(command)
        return command

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        """The lender's command line for those of `values` that were given."""
        given = {flag: values[str(option.name)] for flag, option in self._options.items()}
        arguments = [f"{flag}={value}" for flag, value in given.items() if value is not None]
        try:
            self._lender.make_context(self._lender.name, list(arguments))
        except click.UsageError as error:
            raise click.UsageError(error.format_message()) from None
        return arguments
