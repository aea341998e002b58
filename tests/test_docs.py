"""Every link, path, command and setting that the docs name exists."""

import pkgutil
import re
import shlex
import tomllib
from pathlib import Path

import click
import pytest
from pydantic import BaseModel

import meltemi
from data_contracts.project.section import Section
from meltemi.cli import group

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
SOURCE_FOLDERS = "meltemi|flows|tasks|models|data_contracts|tests|deployments|benchmarks|docs"
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page: Path) -> str:
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def blocks(page: Path, *languages: str) -> list[str]:
    return [text for language, text in FENCED.findall(page.read_text(encoding="utf-8")) if language in languages]


def inline_code(page: Path) -> list[str]:
    return re.findall(r"`([^`]+)`", prose(page))


def anchors(page: Path) -> set[str]:
    """Return the headings' anchors, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def command_lines(page: Path) -> list[str]:
    typed = [line for block in blocks(page, "sh") for line in block.splitlines()]
    typed += [line[2:] for block in blocks(page, "console") for line in block.splitlines() if line.startswith("$ ")]
    return [part.strip() for line in (*typed, *inline_code(page)) for part in re.split(r"&&| \| ", line)]


def unknown_words(line: str) -> list[str]:
    """Return the subcommands and options of a `meltemi` command line that do not exist."""
    words, command = shlex.split(line, comments=True)[1:], click.Context(group).command
    while isinstance(command, click.Group) and words and not words[0].startswith("-"):
        found = command.get_command(click.Context(command), words[0])
        if found is None:
            return words[:1]
        words, command = words[1:], found
    options = {"--help", *(name for each in command.params for name in (*each.opts, *each.secondary_opts))}
    return [word for word in words if word.startswith("--") and word.partition("=")[0] not in options]


def settings(section: type[BaseModel] = Section) -> set[str]:
    return {key for child in section.__subclasses__() for key in (*child.model_fields, *settings(child))}


@each_page
def test_links_lead_to_a_file_and_a_heading(page: Path) -> None:
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@each_page
def test_paths_benchmarks_and_functions_exist(page: Path) -> None:
    paths = [code for code in inline_code(page) if re.fullmatch(rf"({SOURCE_FOLDERS})/[\w./*-]*", code)]
    assert [path for path in paths if not any(CHECKOUT.glob(path))] == []
    text = page.read_text(encoding="utf-8")
    benchmarks = {module.name for module in pkgutil.iter_modules([str(CHECKOUT / "benchmarks")])}
    assert set(re.findall(r"\bbenchmarks\.([a-z_]+)", text)) - {"md"} <= benchmarks
    assert set(re.findall(r"(?:`|^|= )meltemi\.(\w+)[`(]", text, re.MULTILINE)) - {"toml", "service"} <= {*dir(meltemi)}


@each_page
def test_commands_and_their_options_exist(page: Path) -> None:
    lines = command_lines(page)
    assert {line: words for line in lines if line.startswith("meltemi ") and (words := unknown_words(line))} == {}
    targets = re.findall(r"^(\w+):", (CHECKOUT / "Makefile").read_text(encoding="utf-8"), re.MULTILINE)
    assert {line.split()[1] for line in lines if line.startswith("make ")} <= set(targets)


@each_page
def test_examples_are_well_formed(page: Path) -> None:
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)
    for block in blocks(page, "python"):
        assert compile(block, page.name, "exec")


def test_a_wrong_command_or_option_is_noticed() -> None:
    assert unknown_words("meltemi nwp look file") == ["look"]
    assert unknown_words("meltemi run --at 2025-01-01T00:00Z --when now  # --comment") == ["--when"]


def test_every_page_command_and_setting_is_listed() -> None:
    readme, start = prose(PAGES[0]), prose(CHECKOUT / "docs/getting-started.md")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert [name for name in group.list_commands(click.Context(group)) if f"`meltemi {name}" not in start] == []
    named = [inline_code(CHECKOUT / "docs" / name) for name in ("project-file.md", "contracts.md")]
    assert settings() - set(re.findall(r"\w+", " ".join(code for page in named for code in page))) == set()
