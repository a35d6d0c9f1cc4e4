"""MkDocs hooks for pages that are not in docs/: the README, the API reference and linked source files."""

import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
PUBLIC_PACKAGES = ("indenture", "indenture.analytics", "indenture.verify", "indenture.report")
LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)\)")
LEXERS = {".py": "python", ".deal": "deal", ".toml": "toml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {"index.md": _home_page()}
    for package in PUBLIC_PACKAGES:
        pages[f"api/{package}.md"] = _api_page(package)
    for page in files.documentation_pages():
        for path in LINK_OUT_OF_DOCS.findall(page.content_string):
            # A missing file gets no page, so MkDocs reports the link as broken.
            if (ROOT / path).is_file():
                pages[f"source/{path}.md"] = _source_page(path)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each link to a file of the project at the page that shows it."""
    if page.file.generated_by:
        return markdown
    return LINK_OUT_OF_DOCS.sub(r"](source/\1.md)", markdown)


def _home_page() -> str:
    return (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")


def _api_page(package: str) -> str:
    """Ask mkdocstrings for each public name."""
    names = sorted(import_module(package).__all__, key=str.casefold)
    introduction = "These are the docstrings of its public names. [Python](../python.md) is the overview."
    return "\n\n".join([f"# {package}", introduction, *(f"::: {package}.{name}" for name in names)])


def _source_page(path: str) -> str:
    file = ROOT / path
    lexer = LEXERS.get(file.suffix, "text")
    return f"# {file.name}\n\n`{path}`\n\n````{lexer}\n{file.read_text(encoding='utf-8')}````\n"
