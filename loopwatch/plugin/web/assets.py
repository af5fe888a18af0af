"""Scripts and styles: the package's own, and Plotly's script from its Python package."""

import gzip
import mimetypes
import re
import zlib
from functools import cache
from importlib import metadata, resources

from fastapi import APIRouter, HTTPException, Request, Response

_PLOTLY = "plotly.min.js"
_OWN = {file.name: file.read_bytes() for file in (resources.files(__package__) / "static").iterdir()}
# Part of each address, so that a browser may keep a file for ever.
ASSETS_VERSION = f"{zlib.crc32(b''.join([*sorted(_OWN.values()), metadata.version('plotly').encode()])):08x}"

router = APIRouter(include_in_schema=False)


@router.get("/static/{version}/{name}")
def asset(request: Request, name: str) -> Response:
    if name != _PLOTLY and name not in _OWN:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=31536000, immutable", "Vary": "Accept-Encoding"}
    # Windows may have scripts registered as plain text, which a browser refuses to run.
    kind = "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0]
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(_compressed(name), headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)
    return Response(_content(name), headers=headers, media_type=kind)


@cache
def plotly_style_ids() -> list[str]:
    """Plotly adds an inline style for its maps, which the pages' policy forbids, unless an element has that id."""
    return re.findall(r'getElementById\("([0-9a-f]{64})"\)', _content(_PLOTLY).decode())


def _content(name: str) -> bytes:
    return (resources.files("plotly") / "package_data" / name).read_bytes() if name == _PLOTLY else _OWN[name]


@cache
def _compressed(name: str) -> bytes:
    return gzip.compress(_content(name), compresslevel=5)
