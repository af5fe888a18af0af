"""Settings of the historians."""

from typing import Literal, Self

from pydantic import ConfigDict, Field, FilePath, model_validator

from loopwatch.plugin.settings.values import Duration, HttpUrl, Secret, Section, Token


class InfluxSettings(Section):
    """Version 1 takes a user name and password; 2 and 3 take a token, and `database` is the bucket.

    `look_back` bounds the search for the value that a signal held when a window began.
    """

    kind: Literal["influxdb"] = "influxdb"
    url: HttpUrl
    database: str = Field(min_length=1)
    retention_policy: str | None = None
    username: str | None = None
    password: Secret | None = None
    token: Token | None = None
    ca_file: FilePath | None = None
    timeout: Duration = Field(30.0, gt=0)
    look_back: Duration = Field(400 * 86400.0, gt=0)

    @model_validator(mode="after")
    def _one_way_to_sign_in(self) -> Self:
        if self.token and (self.username or self.password):
            raise ValueError("give a token, or a username and password, but not both")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self


class PluginSettings(Section):
    """A historian from another package. Every key but `kind` goes to its constructor."""

    model_config = ConfigDict(extra="allow")

    kind: str
