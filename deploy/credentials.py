"""Make the broker's accounts and ACL, and each central's token. Secrets that exist are kept.

An account is a folder of the same name that holds `username` and `password`, so that a service can be
given its own and no other.
"""

import argparse
import os
import re
import secrets
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from string import Template
from urllib.parse import quote

from buswarden import InputError, Topology

TEMPLATE = Path(__file__).parent / "mosquitto" / "acl.template"

Sites = Mapping[str, Sequence[str]]
"""The unit ids of each site."""


def read_sites(sources: Sequence[str]) -> Sites:
    sites: dict[str, list[str]] = {}
    for source in sources:
        topology = Topology.load(source)
        if topology.name in sites:
            raise InputError(f"{source}: another site is called {topology.name!r} too; rename one")
        sites[topology.name] = [unit.id for unit in topology.units]
    return sites


def escaped(name: str) -> str:
    """Safe as a folder's name, and in a password file, where a colon ends the user's."""
    return re.sub(r"^\.", "%2E", quote(name, safe=""))


def accounts(template: str, sites: Sites) -> Iterator[tuple[str, list[str]]]:
    """Each account's name, with its lines of the ACL."""
    for paragraph in re.split(r"^user ", template, flags=re.MULTILINE)[1:]:
        user, *lines = paragraph.strip().splitlines()
        rules = [line for line in lines if line.strip() and not line.startswith("#")]
        for site, units in _scopes(user, sites):
            name = Template(user).substitute(site=escaped(site), unit=escaped(units[0]))
            filled = (Template(rule).substitute(site=site, unit=unit) for rule in rules for unit in units)
            yield name, list(dict.fromkeys(filled))


def _scopes(user: str, sites: Sites) -> list[tuple[str, Sequence[str]]]:
    if "$unit" in user:
        return [(site, [unit]) for site, units in sites.items() for unit in units]
    return list(sites.items()) if "$site" in user else [("", [""])]


def provision(folder: Path, sites: Sites) -> int:
    """Returns the number of accounts."""
    if not folder.exists():
        folder.mkdir(parents=True)
        _replace(folder / ".gitignore", "*\n")  # It may lie inside a checkout.
    acl, passwords = [], []
    for name, rules in accounts(TEMPLATE.read_text(encoding="utf-8"), sites):
        (folder / name).mkdir(parents=True, exist_ok=True)
        _replace(folder / name / "username", name)
        passwords.append(f"{name}:{_secret(folder / name / 'password')}\n")
        acl += [f"user {name}", *rules, ""]
    for site in sites:
        _secret(folder / "central" / escaped(site) / "token")
    draft = folder / "broker" / "passwords.plain"
    try:
        draft.write_text("".join(passwords), encoding="utf-8")
        subprocess.run(["mosquitto_passwd", "-U", draft], check=True)
        draft.replace(draft.with_suffix(""))
    finally:
        draft.unlink(missing_ok=True)
    _replace(folder / "broker" / "acl", "\n".join(acl))
    return len(passwords)


def _secret(path: Path) -> str:
    secret = path.read_text(encoding="utf-8-sig").strip() if path.exists() else ""
    if not re.fullmatch(r"[^\s:]*", secret):
        raise InputError(f"{path}: a secret cannot hold a colon or a space; delete the file to get a new one")
    if not secret:
        _replace(path, secret := secrets.token_hex(24))
    return secret


def _replace(path: Path, text: str) -> None:
    draft = path.with_suffix(".new")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the credentials are kept")
    parser.add_argument("topology", nargs="+", help="each site of the broker: a file or a shipped name")
    arguments = parser.parse_args()
    os.umask(0o077)
    try:
        sites = read_sites(arguments.topology)
        count = provision(arguments.folder, sites)
    except (InputError, OSError, UnicodeError, subprocess.CalledProcessError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"{count} accounts for {', '.join(sites)} are in {arguments.folder}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
