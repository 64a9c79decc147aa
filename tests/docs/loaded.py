"""Importing this loads the compiled code, once for all the processes that are forked to follow a page."""

import cognss
import cognss.commands.replay.command
from tests.recordings import SAMPLE

list(cognss.replay(SAMPLE / "site.toml", until_time="12:00:05"))
