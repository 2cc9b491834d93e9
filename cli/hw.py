"""`relayveil hw`: list, show and check hardware profiles."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from ..core.errors import InputError

app = typer.Typer(help="List, show and check hardware profiles.", no_args_is_help=True)

ProfileName = Annotated[
    str, typer.Argument(metavar="PROFILE", help="A shipped profile's name, or a path.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@app.command("list")
def list_profiles(as_json: AsJson = False) -> None:
    """List the shipped profiles."""
    from ..flowgraphs.hardware.profile import load_profile, shipped_profiles

    profiles = {name: load_profile(name) for name in shipped_profiles()}
    if as_json:
        fields = {"kind", "description"}
        typer.echo(json.dumps({name: p.model_dump(include=fields) for name, p in profiles.items()}))
        return
    for name, profile in sorted(profiles.items(), key=lambda entry: entry[1].kind == "soapy"):
        typer.echo(f"{name:<22}{profile.description}")
    typer.echo("\nReal radios need --transmit. No physical radio has been tried.")


@app.command()
def show(profile: ProfileName) -> None:
    """Print a profile, to start your own from: relayveil hw show usrp-b210 > lab.toml"""
    from ..flowgraphs.hardware.profile import load_profile, profile_path

    load_profile(profile)
    typer.echo(profile_path(profile).read_bytes(), nl=False)


@app.command()
def check(
    profile: ProfileName,
    role: Annotated[
        str | None, typer.Option(help="Probe only the source, the relay or the destination.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Validate a profile and probe its devices, without transmitting."""
    from ..blocks.radios.front_end import ROLES
    from ..flowgraphs.hardware.check import check_profile
    from ..flowgraphs.hardware.profile import load_profile

    roles = [known for known in ROLES if role is None or known == role.lower()]
    if not roles:
        raise InputError(f"role must be one of {', '.join(ROLES)} (got {role!r})")
    loaded, findings = load_profile(profile), []
    for finding in check_profile(loaded, roles):
        findings.append(finding)
        if not as_json:
            mark = typer.style("ok ", fg="green") if finding.ok else typer.style("FIX", fg="red")
            typer.echo(f"{mark} {finding.subject}: {finding.detail}")
    ready = all(finding.ok for finding in findings)
    if as_json:
        report = {"ready": ready, "findings": [asdict(finding) for finding in findings]}
        typer.echo(json.dumps(report | {"profile": loaded.model_dump(mode="json")}))
    if not ready:
        raise typer.Exit(1)
