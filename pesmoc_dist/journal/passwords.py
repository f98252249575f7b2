"""Keeping passwords out of the journal, MLflow and messages."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

SECRET = (
    r"pass(?:word|wd|phrase)?|pwd|secret|token|credentials?|sig(?:nature)?|(?:api|access|account)[-_]?key"
)
SECRET_NAME = re.compile(rf"(?:{SECRET}|[-_]key)$", re.IGNORECASE)
# An ODBC connection string holds a password of its own.
SECRET_OPTION = re.compile(rf"(?<=[?&;])[\w.-]*(?:{SECRET}|odbc_connect)=([^&]*)&?", re.IGNORECASE)
URI = re.compile(r"(?<![\w+.-])[a-z][\w+.-]*://.*", re.IGNORECASE)
HOST = re.compile(r"(\[[^]]*\]|[^:/@]*)(:\d+)?(/[^@]*)?")
LATER_HOST = re.compile(r"@(\[[^]]*\]|[^:/@&]*):\d+/")
HIDDEN = "(not recorded)"


def _credentials(address: str) -> str:
    """The `user:password@` that begins what follows `://`. A password may hold any character, unescaped."""
    before_options = re.split(r"\?(?=\w+=)", address, maxsplit=1)[0]
    head, at, rest = before_options.rpartition("@")
    # What looked like options may have been part of the password.
    if not HOST.fullmatch(rest) or LATER_HOST.search(address, len(before_options)):
        head, at, _ = address.rpartition("@")
    return head + at


def without_password(uri: str) -> str:
    """The URI without its user, its password, and options such as `?password=`."""
    scheme, mark, address = uri.partition("://")
    if not mark:
        return uri
    if not address.startswith("/"):  # else it is a file's path
        address = address.removeprefix(_credentials(address))
    kept = SECRET_OPTION.sub("", address)
    return scheme + mark + (kept if kept == address else kept.rstrip("?&;"))


def redacted(text: str, uri: str = "") -> str:
    """Text without the passwords of the URIs in it, and without any piece of `uri`'s that it quotes."""
    text = text.replace(uri, without_password(uri))
    address = uri.partition("://")[2]
    password = "" if address.startswith("/") else _credentials(address).partition(":")[2]
    secrets = [password, *SECRET_OPTION.findall(address)]
    pieces = {piece for secret in secrets for piece in re.split(r"[/@:?#&]", f"{secret}/{unquote(secret)}")}
    for piece in sorted(filter(None, pieces), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(piece)}(?!\w)", "***", text)
    return re.sub(r"\S+", lambda word: _hide_uri(word[0]), text)


def _hide_uri(text: str) -> str:
    return URI.sub(lambda match: without_password(match[0]), text)


def without_passwords(config: Any, key: str = "") -> Any:
    """A config's tasks or tracking, without passwords in URIs and variables that are named like secrets."""
    if isinstance(config, Mapping):
        return {
            name: HIDDEN if key == "env" and SECRET_NAME.search(name) else without_passwords(value, name)
            for name, value in config.items()
        }
    if isinstance(config, list):
        return [without_passwords(value) for value in config]
    if isinstance(config, str):
        return without_password(config) if key == "uri" else redacted(config)
    return config
