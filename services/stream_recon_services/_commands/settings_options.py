"""The options from which a command makes its `Settings`."""

import functools
from collections.abc import Callable
from typing import Any

import click

from stream_recon import Settings
from stream_recon._settings import METHODS, PRESETS

Command = Callable[..., None]


def _window(_: click.Context, __: click.Parameter, text: str) -> tuple[int, int]:
    try:
        first, last = map(int, text.split(":"))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not FIRST:LAST, such as -2:2 or -4:0") from None
    return first, last


def _delay(_: click.Context, __: click.Parameter, text: str) -> str | tuple[float, ...]:
    if text in ("auto", "off"):
        return text
    try:
        delays = tuple(map(float, text.split(":")))
    except ValueError:
        delays = ()
    if len(delays) not in (2, 3):
        raise click.BadParameter(f"{text!r} is not auto, off, XX:YY or XX:YY:XY")
    return (*delays, 0.0)[:3]


_OPTIONS: dict[str, dict[str, Any]] = {
    "method": {
        "type": click.Choice(METHODS),
        "default": "ame",
        "help": "ame is the best image. nlinv uses no later spokes, and nlinv-med is its median "
        "over five frames. Both are denoised, and plain NLINV only with --preset paper.",
    },
    "preset": {
        "type": click.Choice(PRESETS),
        "default": "realtime",
        "help": "realtime keeps up with a scanner. best is for stored scans, and about ten "
        "times slower. paper is the method as published.",
    },
    "window": {
        "metavar": "FIRST:LAST",
        "default": "-2:2",
        "callback": _window,
        "help": "AME's neighbours. -4:0 has no lookahead.",
    },
    "passes": {
        "type": int,
        "help": "AME passes, each with a better flow. 2 is a little sharper than the default of 1.",
    },
    "stop": {
        "type": click.Choice(["fixed", "discrepancy"]),
        "default": "fixed",
        "help": "Stop after a fixed number of steps, or once the residual is down to the noise.",
    },
    "gradient_delay": {
        "metavar": "auto|off|XX:YY[:XY]",
        "default": "auto",
        "callback": _delay,
        "help": "Gradient delays, in samples.",
    },
}
LIVE = ("preset", "window", "gradient_delay")
STORED = tuple(_OPTIONS)


def settings_options(names: tuple[str, ...]) -> Callable[[Command], Command]:
    """Adds the named options to a command, which receives them as one `settings` argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_settings(**arguments: Any) -> None:
            settings = Settings(**{name: arguments.pop(name) for name in names})
            command(settings=settings, **arguments)

        decorated: Command = with_settings
        for name in reversed(names):
            flag = "--" + name.replace("_", "-")
            decorated = click.option(flag, show_default=True, **_OPTIONS[name])(decorated)
        return decorated

    return decorate
