"""Colour for text that goes through `click.echo`, which drops it unless a terminal is reading."""

import os
from typing import Any

import click

_STYLES: dict[str, dict[str, Any]] = {
    "good": {"fg": "green", "bold": True},
    "bad": {"fg": "red", "bold": True},
    "strong": {"bold": True},
    "faint": {"dim": True},
}


def coloured(text: str, tone: str) -> str:
    plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return text if plain else click.style(text, **_STYLES[tone])
