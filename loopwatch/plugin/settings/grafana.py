"""Settings under `grafana`."""

from pathlib import Path

from pydantic import Field

from loopwatch.plugin.settings.values import Duration, HttpUrl, Section, Token


class GrafanaSettings(Section):
    """`token` is a service account's. `tags` go on every annotation, and keep plants that share a Grafana apart."""

    url: HttpUrl
    token: Token
    tags: tuple[str, ...] = ()
    ca_file: Path | None = None
    timeout: Duration = Field(30.0, gt=0)
