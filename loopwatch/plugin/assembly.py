"""The services that a site's settings ask for."""

from loopwatch.plugin.influx_output import InfluxOutput
from loopwatch.plugin.services import Service
from loopwatch.plugin.site import Site


def services_for(site: Site) -> list[Service]:
    """Everything but the web pages, which only a program that stays up can serve."""
    settings = site.settings
    services: list[Service] = []
    if settings.results:
        services.append(InfluxOutput(settings.results))
    return services
