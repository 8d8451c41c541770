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
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from string import Template
from typing import NamedTuple
from urllib.parse import quote

from buswarden import InputError, Topology
from buswarden.topology.inputs import Input, expanded, overlap

TEMPLATE = Path(__file__).parent / "mosquitto" / "acl.template"

Sites = Mapping[str, Topology]


class Scope(NamedTuple):
    """What one account is for."""

    site: str = ""
    units: Sequence[str] = ("",)
    inputs: Sequence[str] = ()
    device: str = ""
    keep_alives: Sequence[str] = ()


def inputs_of(topology: Topology) -> list[Input]:
    return expanded(topology.inputs, topology.channel_index)


def keep_alives(inputs: Sequence[Input]) -> list[str]:
    return [each.keep_alive.topic for each in inputs if each.keep_alive]


def topics_of(topology: Topology) -> list[str]:
    return [*(each.topic for each in inputs_of(topology)), *keep_alives(topology.inputs)]


def read_sites(sources: Sequence[str]) -> Sites:
    sites: dict[str, Topology] = {}
    for source in sources:
        topology = Topology.load(source)
        if topology.name in sites:
            raise InputError(f"{source}: another site is called {topology.name!r} too; rename one")
        taken = [topic for site in sites.values() for topic in topics_of(site)]
        for topic in topics_of(topology):
            # Whoever may write it could speak for another site.
            rivals = taken if topic.startswith(f"buswarden/{topology.name}/") else [*taken, "buswarden/#"]
            if rival := next((each for each in rivals if overlap(topic, each)), None):
                raise InputError(
                    f"{source}: the input {topic!r} overlaps {rival!r}, which is not this site's"
                )
        sites[topology.name] = topology
    return sites


def escaped(name: str) -> str:
    """Safe as a folder's name, and in a password file, where a colon ends the user's."""
    return re.sub(r"^\.", "%2E", quote(name, safe=""))


def accounts(template: str, sites: Sites) -> Iterator[tuple[str, list[str]]]:
    """Each account's name, with its lines of the ACL."""
    for paragraph in re.split(r"^user ", template, flags=re.MULTILINE)[1:]:
        user, *lines = paragraph.strip().splitlines()
        rules = [line for line in lines if line.strip() and not line.startswith("#")]
        for site, units, inputs, device, wakers in _scopes(user, sites):
            name = Template(user).substitute(
                site=escaped(site), unit=escaped(units[0]), device=escaped(device)
            )
            filled = (
                Template(rule).substitute(site=site, unit=each, input=each, keep_alive=each)
                for rule in rules
                for each in (inputs if "$input" in rule else wakers if "$keep_alive" in rule else units)
            )
            yield name, list(dict.fromkeys(filled))


def _scopes(user: str, sites: Sites) -> Iterator[Scope]:
    if "$site" not in user:
        yield Scope()
        return
    for site, topology in sites.items():
        units, speaks_for, devices = list(topology.unit_by_id), defaultdict(set), defaultdict(list)
        for each in inputs_of(topology):
            speaks_for[each.topic] |= {topology.channels[topology.channel_index[n]].unit for n in each.names}
            devices[each.device or each.topic].append(each)
        if "$unit" in user:
            for unit in units:
                yield Scope(site, [unit], [topic for topic, whose in speaks_for.items() if whose == {unit}])
        elif "$device" in user:
            for device, own in devices.items():
                yield Scope(
                    site, inputs=[it.topic for it in own], device=device, keep_alives=keep_alives(own)
                )
        else:
            yield Scope(site, units, list(speaks_for), keep_alives=keep_alives(topology.inputs))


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
