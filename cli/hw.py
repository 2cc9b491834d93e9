"""`relayveil hw`: list, show and check hardware profiles."""

from typing import Annotated

import typer

from .options import Json
from .terminal import print_json

app = typer.Typer(help="List, show and check hardware profiles.", no_args_is_help=True)

ProfileName = Annotated[
    str, typer.Argument(metavar="PROFILE", help="A shipped profile's name, or a path.")
]


@app.command("list")
def list_profiles(as_json: Json = False) -> None:
    """List the shipped profiles."""
    from ..flowgraphs.hardware.profile import hw_list

    profiles = hw_list()
    if as_json:
        print_json(profiles)
        return
    for name, profile in sorted(profiles.items(), key=lambda entry: entry[1]["kind"] == "soapy"):
        typer.echo(f"{name:<22}{profile['description']}")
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
    as_json: Json = False,
) -> None:
    """Validate a profile and probe its devices, without transmitting."""
    from ..flowgraphs.hardware.check import hw_check

    report = hw_check(profile, role)
    if as_json:
        print_json(report)
    else:
        for finding in report["findings"]:
            mark = typer.style("ok ", fg="green") if finding["ok"] else typer.style("FIX", fg="red")
            typer.echo(f"{mark} {finding['subject']}: {finding['detail']}")
    if not report["ready"]:
        raise typer.Exit(1)
