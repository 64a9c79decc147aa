"""What `cognss inspect` does once its flags are read."""

import json
from collections.abc import Sequence

from cognss.adapters.console import warn
from cognss.commands.inspect.contents import describe_files
from cognss.commands.inspect.verdicts import check_site
from cognss.commands.inspect.wording import file_text, site_text
from cognss.pipeline.notices import Notices
from cognss.settings.site import Site


def run_inspect(names: Sequence[str], site: Site, seconds: float, as_json: bool) -> None:
    """Describe the named files and streams, or with none the site's base and users."""
    notices = Notices(show=warn)
    if names:
        files = describe_files(names, site, seconds, notices)
        facts = files[0] if len(files) == 1 else {"epochs": sum(file["epochs"] for file in files), "files": files}
        text = "\n\n".join(map(file_text, files))
    else:
        facts = check_site(site, notices)
        text = site_text(facts)
    print(json.dumps(facts, indent=2) if as_json else text)
