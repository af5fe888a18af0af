"""One connection to InfluxDB 1, 2 or 3.

InfluxQL at /query and line protocol at /write are all that the versions share. influxdb-client's own query and
write APIs need version 2, and its batching writer can lose points silently, so requests go through `call_api`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import orjson
from influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from loopwatch.plugin.errors import LoopwatchError, Outage, Refused
from loopwatch.plugin.settings.historian import InfluxSettings

Table = dict[str, Any]
"""One series of a reply: its `name`, `tags`, `columns` and `values`."""


def identifier(name: str) -> str:
    """A measurement, field or tag key, quoted for InfluxQL."""
    return '"' + _escaped(name).replace('"', '\\"') + '"'


def literal(text: str) -> str:
    """A tag value, quoted for InfluxQL."""
    return "'" + _escaped(text).replace("'", "\\'") + "'"


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\n", "\\n")


class InfluxClient:
    """Turns every failure into Outage or Refused."""

    def __init__(self, settings: InfluxSettings) -> None:
        self.settings = settings
        password = settings.password.get_secret_value() if settings.password else ""
        token = settings.token.get_secret_value() if settings.token else None
        self._client = InfluxDBClient(
            settings.url,
            token=f"{settings.username}:{password}" if settings.username else token,
            auth_basic=bool(settings.username),
            timeout=round(settings.timeout * 1000),
            ssl_ca_cert=settings.ca_file and str(settings.ca_file),
        )
        self._target = [("db", settings.database)]
        if settings.retention_policy:
            self._target.append(("rp", settings.retention_policy))

    def query(self, statements: Sequence[str]) -> Iterator[tuple[int, Table]]:
        """Each table with its statement's index. A long series comes in several tables. Times are in milliseconds."""
        # Without chunks, a server's row limit drops whole series and says nothing.
        options = [*self._target, ("epoch", "ms"), ("chunked", "true")]
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        with self._call("/query", "POST", options, form, post_params=[("q", ";".join(statements))]) as response:
            unfinished = set(range(len(statements)))
            for line in filter(bytes.strip, response):
                reply = orjson.loads(line)
                for result in reply.get("results", [reply]):
                    if "error" in result:
                        raise self._failure(400, result["error"])
                    index = result.get("statement_id", 0)
                    if not result.get("partial"):
                        unfinished.discard(index)
                    for table in result.get("series") or ():
                        yield index, table
            if unfinished:
                raise Outage(f"InfluxDB at {self.settings.url} cut its reply short")

    def write(self, lines: Sequence[str]) -> None:
        """Store lines whose times are in milliseconds."""
        text = {"Content-Type": "text/plain; charset=utf-8"}
        with self._call("/write", "POST", [*self._target, ("precision", "ms")], text, body="\n".join(lines).encode()):
            pass

    def version(self) -> str:
        with self._call("/ping", "GET", [], {}) as response:
            return str(response.headers.get("X-Influxdb-Version", "of unknown version"))

    def close(self) -> None:
        self._client.api_client.rest_client.pool_manager.clear()
        self._client.close()

    @contextmanager
    def _call(
        self, path: str, method: str, options: list[tuple[str, str]], headers: dict[str, str], **content: Any
    ) -> Iterator[Any]:
        response = None
        try:
            response = self._client.api_client.call_api(
                path,
                method,
                query_params=options,
                header_params={"Accept": "application/json"} | headers,
                _return_http_data_only=True,
                _preload_content=False,
                **content,
            )
            yield response
            response.drain_conn()
        except ApiException as error:
            raise self._failure(error.status, _reason(error)) from None
        except (HTTPError, OSError) as error:
            hung = "timed out" in str(error)
            cause = f"no answer within {self.settings.timeout:g} s" if hung else str(error).rpartition(": ")[2]
            raise Outage(f"cannot reach InfluxDB at {self.settings.url}: {cause}") from None
        except orjson.JSONDecodeError:
            raise Outage(f"{self.settings.url} did not answer as InfluxDB does, or cut its reply short") from None
        finally:
            if response is not None:
                response.close()

    def _failure(self, status: int, reason: str) -> LoopwatchError:
        server = f"InfluxDB at {self.settings.url}"
        if status == 401:
            return Outage(f"{server} did not accept the username, password or token: {reason}")
        if status in (400, 413, 422) and "database not found" not in reason and "not authorized" not in reason:
            return Refused(f"{server} refused the request: {reason}")
        return Outage(f"{server} cannot be used: {reason}")


def _reason(error: Any) -> str:
    try:
        body = orjson.loads(error.body)
        return str(body.get("error") or body["message"])[:300]
    except (orjson.JSONDecodeError, AttributeError, KeyError):
        return f"HTTP {error.status} {error.reason}" if error.status else str(error.reason).replace("\n", " ")
