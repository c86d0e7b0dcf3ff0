"""The manual's Markdown pages, and what they point at: files, headings and source paths."""
import collections
import os
import pathlib
import re
import urllib.parse

FENCED_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
CODE_SPAN = re.compile(r"`([^`]+)`")
INLINE_LINK = re.compile(r"\]\(<?([^\s)>]+)[^)]*\)")
LINK_DEFINITION = re.compile(r"^\[[^\]]+\]: +(\S+)", re.MULTILINE)
HEADING = re.compile(r"^#+ +(.+?)[ #]*$", re.MULTILINE)
HTML_ANCHOR = re.compile(r'<a (?:id|name)="([^"]+)"')
SOURCE_FOLDERS = (".ci", "conf", "debian", "dhcp", "docs", "lib", "lma-stub", "mag", "ra",
                  "scripts", "tests")
SOURCE_PATH = re.compile(r"(?<![\w/.-])(?:\./)?((?:%s)/[\w/.*{},<>-]*)"
                         % "|".join(map(re.escape, SOURCE_FOLDERS)))


def pages(root):
    """The pages of a source tree or of an installed manual, relative to its root."""
    found = [*root.glob("*.md"), *root.glob("docs/**/*.md")]
    return sorted(page.relative_to(root) for page in found)


def anchors(text):
    """The anchors that GitHub gives a page. It numbers the headings that repeat."""
    text = FENCED_BLOCK.sub("", text)
    found = set(HTML_ANCHOR.findall(text))
    seen = collections.Counter()
    for heading in HEADING.findall(text):
        words = INLINE_LINK.sub("", heading).lower()
        name = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        found.add(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return found


def relative_links(text):
    """Links in code are only examples, and those to other sites are not followed."""
    prose = CODE_SPAN.sub("", FENCED_BLOCK.sub("", text))
    links = INLINE_LINK.findall(prose) + LINK_DEFINITION.findall(prose)
    return [link for link in links if not urllib.parse.urlsplit(link).scheme]


def resolves(root, page, link):
    """Whether a link on that page leads to a file under the root, and to a heading of that file."""
    path, _, anchor = urllib.parse.unquote(link).partition("#")
    target = root / page
    if path:
        target = pathlib.Path(os.path.normpath(target.parent / path))
    if not target.is_relative_to(root) or not target.exists():
        return False
    if not anchor:
        return True
    return target.suffix == ".md" and anchor in anchors(target.read_text())


def broken_links(root):
    return [f"{page}: {link}" for page in pages(root)
            for link in relative_links((root / page).read_text())
            if not resolves(root, page, link)]


def expand_braces(path):
    """`a.{c,h}` stands for `a.c` and `a.h`."""
    match = re.fullmatch(r"(.*?)\{(.*?)\}(.*)", path)
    if not match:
        return [path]
    before, choices, after = match.groups()
    return [before + choice + rest for choice in choices.split(",")
            for rest in expand_braces(after)]


def source_paths(text):
    """The paths in code spans and code blocks, as glob patterns. `<name>` stands for any name."""
    code = FENCED_BLOCK.findall(text) + CODE_SPAN.findall(FENCED_BLOCK.sub("", text))
    patterns = []
    for path in SOURCE_PATH.findall("\n".join(code)):
        pattern = re.sub(r"<\w+>", "*", path).rstrip(".,/>")
        patterns += expand_braces(pattern)
    return patterns


def exists(root, pattern):
    """A module may be named without the `.h` of its header."""
    return any(root.glob(pattern)) or any(root.glob(pattern + ".h"))


def missing_paths(root):
    return [f"{page}: {pattern}" for page in pages(root)
            for pattern in source_paths((root / page).read_text()) if not exists(root, pattern)]
