"""The web application of one site."""

from fastapi import FastAPI

from loopwatch.plugin.site import Site
from loopwatch.plugin.web.guard import Guard


def create_app(site: Site) -> FastAPI:
    app = FastAPI(title="loopwatch", docs_url=None, redoc_url=None)
    app.add_middleware(Guard, settings=site.settings.web)
    return app
