"""Pages link to files outside docs/, as they can in the repository. The site gets a copy of each under repository/."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def relinked(text: str, path: str) -> str:
        def follow(link: re.Match[str]) -> str:
            target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
            uri, source = _uri(target), ROOT / target
            if uri not in files.src_uris and source.is_file() and not target.startswith("docs/"):
                files.append(copy := File.generated(config, uri, content=source.read_bytes()))
                if target.endswith(".md"):
                    copy.content_string = relinked(copy.content_string, target)
            return posixpath.relpath(uri, posixpath.dirname(_uri(path)) or ".")

        return _LINK.sub(follow, text)

    for page in list(files.documentation_pages()):
        page.content_string = relinked(page.content_string, f"docs/{page.src_uri}")
    return files


def _uri(path: str) -> str:
    """A browser shows a .txt file, where it would download the others."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return f"repository/{path.replace('/.', '/').lstrip('.')}{'' if path.endswith('.md') else '.txt'}"
