"""`cellbench doctor`: this computer's tools, permissions and USB."""

import sys
from dataclasses import asdict

import click

from bench.cli.output import console, json_option, plain, print_json, table
from bench.devices.usb import NO_PERMISSION, UDEV_RULE, UDEV_RULE_PATH
from bench.fleet.doctor import Health, examine

_STYLES = {Health.OK: "green", Health.WARNING: "yellow", Health.PROBLEM: "red"}


@click.command()
@click.option("--udev-rule", is_flag=True, help="Only print the udev rule that Linux needs.")
@json_option
@click.pass_context
def command(ctx: click.Context, udev_rule: bool, as_json: bool) -> None:
    """Check this computer's tools, permissions and USB.

    The status is 1 if a board that is plugged in cannot be used. A missing tool is only a warning.
    """
    if udev_rule:
        print_json({"udev_rule": UDEV_RULE}) if as_json else click.echo(UDEV_RULE)
        return
    checks = examine()
    if as_json:
        print_json({"checks": [asdict(check) for check in checks], "udev_rule": UDEV_RULE})
    else:
        needs_rule = sys.platform == "linux" and any(NO_PERMISSION in c.detail for c in checks)
        rows = table("", "", "", whole=[0, 1])
        for check in checks:
            detail = (
                check.detail.replace(NO_PERMISSION, "no permission") if needs_rule else check.detail
            )
            rows.add_row(
                plain(check.subject), plain(check.health, _STYLES[check.health]), plain(detail)
            )
        console().print(rows)
        if needs_rule:
            click.echo(
                f"\nInstall the udev rule, then plug the boards in again (over SSH, also join the "
                f"group plugdev):\n\n    echo '{UDEV_RULE}' | sudo tee {UDEV_RULE_PATH}"
            )
    ctx.exit(int(any(check.health is Health.PROBLEM for check in checks)))
