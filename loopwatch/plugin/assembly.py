"""The services that a site's settings ask for."""

from loopwatch.plugin.alerts.service import Alerts
from loopwatch.plugin.influx_output import InfluxOutput
from loopwatch.plugin.remedies import Remedies
from loopwatch.plugin.reports.service import Reports
from loopwatch.plugin.services import Service
from loopwatch.plugin.site import Site


def services_for(site: Site) -> list[Service]:
    """Everything but the web pages, which only a program that stays up can serve."""
    settings = site.settings
    services: list[Service] = [Alerts(site), Remedies(site)]
    if settings.report.enabled:
        services.append(Reports(site))
    if settings.results:
        services.append(InfluxOutput(settings.results))
    return services
