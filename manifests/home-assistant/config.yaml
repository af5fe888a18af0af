name: loopwatch
version: "0.1.0"
slug: loopwatch
description: Watches thermostats and PID controllers, and says what is wrong with each and what to do.
arch:
  - aarch64
  - amd64
startup: application
boot: auto
ingress: true
ingress_port: 8099
panel_icon: mdi:sine-wave
panel_title: loopwatch
services:
  - mqtt:want
# The store is a live SQLite database, so the add-on stops for a backup. It catches up afterwards.
backup: cold
options:
  influxdb_url: http://a0d7b954-influxdb:8086
  influxdb_database: homeassistant
  influxdb_username: ""
  influxdb_password: ""
  every: 15m
  window: 24h
  discover: true
  exclude: []
  loops: []
  notify: []
schema:
  influxdb_url: url
  influxdb_database: str
  influxdb_username: str?
  influxdb_password: password?
  influxdb_token: password?
  results_database: str?
  every: str
  window: str
  discover: bool
  exclude:
    - str
  loops:
    - name: str
      pv: str
      sp: str?
      op: str?
      mode: str?
      type: list(flow|pressure|level|temperature|concentration|other)?
  notify:
    - password
  mqtt_host: str?
  mqtt_port: port?
  mqtt_username: str?
  mqtt_password: password?
