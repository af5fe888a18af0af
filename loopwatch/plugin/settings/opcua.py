"""Settings of an OPC UA server."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from loopwatch.plugin.settings.values import Duration, Secret, Section

_DAY = 86400.0


class OpcUaSettings(Section):
    """With `record`, loopwatch subscribes every `sample_every` and keeps the samples itself, for `keep`.

    `look_back` bounds the search for the value that a signal held when a window began.
    """

    kind: Literal["opcua"]
    url: str
    security: Literal["sign_and_encrypt", "sign", "none"] = "sign_and_encrypt"
    server_fingerprint: str | None = None
    server_certificate_file: Path | None = None
    certificate_file: Path | None = None
    private_key_file: Path | None = None
    private_key_password: Secret | None = None
    username: str | None = None
    password: Secret | None = None
    timeout: Duration = Field(30.0, gt=0)
    look_back: Duration = Field(400 * _DAY, gt=0)
    record: bool = False
    sample_every: Duration = Field(1.0, ge=0.05, le=3600)
    keep: Duration = Field(7 * _DAY, gt=0)

    @field_validator("url")
    @classmethod
    def _tcp_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme != "opc.tcp" or not parts.hostname or not parts.port:
            raise ValueError("write an address with its port, such as opc.tcp://127.0.0.1:4840")
        if "@" in parts.netloc:
            raise ValueError("keep credentials out of the address, since it appears in logs")
        return url

    @field_validator("server_fingerprint")
    @classmethod
    def _sha256(cls, fingerprint: str | None) -> str | None:
        if fingerprint is None:
            return None
        digits = re.sub(r"[\s:]", "", fingerprint).lower()
        if not re.fullmatch(r"[0-9a-f]{64}", digits):
            raise ValueError("write the 64 hex digits of a SHA-256 fingerprint; `loopwatch check` shows the server's")
        return digits

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if bool(self.certificate_file) != bool(self.private_key_file):
            raise ValueError("give both `certificate_file` and `private_key_file`, or neither")
        if self.private_key_password and not self.private_key_file:
            raise ValueError("`private_key_password` needs a `private_key_file`")
        certificates = self.server_fingerprint or self.server_certificate_file or self.certificate_file
        if self.security == "none" and certificates:
            raise ValueError("`security: none` checks no certificate; remove either it or the certificate keys")
        if not self.record and (idle := sorted({"sample_every", "keep"} & self.model_fields_set)):
            raise ValueError(f"`{idle[0]}` applies only with `record: true`")
        return self
