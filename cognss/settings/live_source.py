"""A receiver's `source` in a site file. It may hold a password, so no message ever repeats it."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, SecretStr

from cognss.pipeline.notices import InputError


def _checked(value: Any) -> str:
    # Only a file with a source pays for importing asyncio and ssl.
    from cognss.adapters.streams.addresses import FORMS, LIVE_FORMS, parse_stream

    if not isinstance(value, str):
        raise ValueError(f'expected one address in "quotes": {LIVE_FORMS}')
    text = value.strip()
    if text.startswith("/dev/"):  # A port is a port even where it is not plugged in.
        text = f"serial:{text}"
    try:
        stream = parse_stream(text)
    except InputError as error:
        raise ValueError(str(error).replace(FORMS, LIVE_FORMS)) from None
    if stream is None or stream.can_wait:
        raise ValueError(f"expected {LIVE_FORMS}. A recording goes under files.")
    return text


def check_password_file(source: SecretStr | None) -> None:
    """That a receiver with this source has a use for one."""
    login = re.match(r"(?is)ntrips?://(.+)@", source.get_secret_value()) if source else None
    if login is None:
        raise ValueError('password_file is for a caster\'s login, as in source = "ntrip://USER@HOST:PORT/MOUNT"')
    if ":" in login[1]:
        raise ValueError("give the password in source or in password_file, not both")


Source = Annotated[SecretStr, BeforeValidator(_checked)]
