"""Writes the project's public address into every file that the Extensions Index reads.

    python3 Testing/tools/publish.py ADDRESS --contributors "Name (Institution), ..."

Commit and push what it changes, and then submit RiemannianFlows.json to the Index.
"""

import argparse
import json
import re
from pathlib import Path
from urllib.parse import urlsplit

ICON = "RiemannianFlows/Resources/Icons/RiemannianFlows.png"
SCREENSHOTS = ["Resources/Screenshots/comparison.png", "Resources/Screenshots/colour-fa.png"]


def home_page(address):
    home = address.strip().rstrip("/").removesuffix(".git")
    if not re.fullmatch(r"https://[\w.-]+(:\d+)?(/[\w.-]+){2,}", home):
        raise ValueError(f"{address} is not a repository's address, as https://HOST/OWNER/NAME.")
    if not home.rpartition("/")[2].startswith("Slicer"):
        raise ValueError("The Index wants a repository whose name starts with Slicer.")
    return home


def raw_address(home, revision, path):
    """Where the host serves a file's own bytes. Any host but GitHub is taken to be a GitLab."""
    parts = urlsplit(home)
    if parts.netloc.lower() == "github.com":
        return f"https://raw.githubusercontent.com{parts.path}/{revision}/{path}"
    return f"{home}/-/raw/{revision}/{path}"


def filled(root, address, revision, contributors):
    """The new text of each file."""
    home = home_page(address)
    if not re.fullmatch(r"[\w./-]+", revision):
        raise ValueError(f"{revision} is not the name of a branch, a tag or a commit.")
    if re.search(r'["\\$;\n]', contributors):
        raise ValueError('CMake cannot hold ", \\, $, ; or a new line among the contributors.')
    texts = {}

    def replace(name, pattern, new):
        text = texts.get(name) or (root / name).read_text("utf-8")
        texts[name], count = re.subn(pattern, lambda _: new, text, count=1, flags=re.MULTILINE)
        if not count:
            raise ValueError(f"{name} has no line like {pattern}")

    for variable, value in {
        "HOMEPAGE": home,
        "CONTRIBUTORS": contributors,
        "ICONURL": raw_address(home, revision, ICON),
        "SCREENSHOTURLS": " ".join(raw_address(home, revision, path) for path in SCREENSHOTS),
    }.items():
        line = f'set(EXTENSION_{variable} "{value}")'
        replace("CMakeLists.txt", rf"^set\(EXTENSION_{variable} .*", line)
    replace("RiemannianFlows.json", '"scm_url": ".*"', f'"scm_url": "{home}.git"')
    replace("RiemannianFlows.json", '"scm_revision": ".*"', f'"scm_revision": "{revision}"')
    # A comma within brackets belongs to an institution's name.
    people = [name.strip() for name in re.split(r",(?![^()]*\))", contributors)]
    line = f"parent.contributors = {json.dumps(people, ensure_ascii=False)}"
    replace("RiemannianFlows/RiemannianFlows.py", r"parent\.contributors = \[[^]]*\]", line)
    replace(
        "CITATION.cff", r"^(repository-code: .*\n)?license:", f"repository-code: {home}\nlicense:"
    )
    urls = f'urls = {{ Homepage = "{home}" }}\nrequires-python'
    replace("pyproject.toml", r"^(urls = .*\n)?requires-python", urls)
    return texts


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("address", help="the repository's, as https://HOST/OWNER/NAME")
    parser.add_argument("--contributors", required=True, help="the maintainers, with commas")
    parser.add_argument("--revision", default="main", help="the branch that Slicer is to build")
    options, root = parser.parse_args(), Path(__file__).resolve().parents[2]
    try:
        texts = filled(root, options.address, options.revision, options.contributors)
    except ValueError as error:
        parser.error(str(error))
    for name, text in texts.items():
        (root / name).write_text(text, "utf-8", newline="\n")
    print(f"Filled in {', '.join(texts)}. Commit and push them.")
    print("On GitHub, give the repository the topic 3d-slicer-extension, which the Index asks for.")
    print("Then add RiemannianFlows.json to Slicer's ExtensionsIndex in a pull request.")


if __name__ == "__main__":
    main()
