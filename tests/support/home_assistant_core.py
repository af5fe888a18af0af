"""The real Home Assistant core with only its API, InfluxDB and MQTT. This runs in the core's own environment.

Its one argument is a folder with plan.json. Once the plan's states are set, it writes an API token to `ready`.
The `hass` command would also load the front end and analytics.
"""

import asyncio
import json
import logging
import sys
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.setup import async_setup_component


async def run(folder):
    plan = json.loads((folder / "plan.json").read_text())
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    for name in ("homeassistant", "http", "api", "influxdb"):
        assert await async_setup_component(hass, name, plan["configuration"]), name
    await hass.async_start()

    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    flow = await hass.config_entries.flow.async_configure(flow["flow_id"], plan["broker"])
    assert flow["type"] == "create_entry", flow

    for time, entity, state, attributes in plan["states"]:
        hass.states.async_set(entity, state, attributes, timestamp=time)
    await hass.async_block_till_done()

    user = await hass.auth.async_create_system_user("test", group_ids=["system-admin"])
    token = hass.auth.async_create_access_token(await hass.auth.async_create_refresh_token(user))
    (folder / "token").write_text(token)
    (folder / "token").rename(folder / "ready")
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(run(Path(sys.argv[1])))
