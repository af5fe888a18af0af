"""Settings under `grafana`."""

from pathlib import Path

from pydantic import Field, SecretStr, field_validator

from loopwatch.plugin.settings.values import Duration, HttpUrl, Secret, Section


class GrafanaSettings(Section):
    """`token` is a service account's. `tags` go on every annotation, and keep plants that share a Grafana apart."""

    url: HttpUrl
    token: Secret
    tags: tuple[str, ...] = ()
    ca_file: Path | None = None
    timeout: Duration = Field(30.0, gt=0)

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr) -> SecretStr:
        text = token.get_secret_value()
        if not (text.isascii() and text.isprintable() and text.strip()):
            raise ValueError("a token is one line of plain letters and digits, such as glsa_...")
        return token
