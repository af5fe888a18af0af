plant: Plant
time_zone: UTC

historian:
  kind: influxdb
  url: http://influxdb:8086
  database: plant
  username: loopwatch
  password: {env: INFLUX_PASSWORD}

web:
  # The container's own interfaces. compose.yaml decides who can reach them.
  host: 0.0.0.0
  public_url: http://127.0.0.1:8470
  password: {env: WEB_PASSWORD}

# Watch every loop that is found. To choose them yourself, paste in what `loopwatch discover` prints.
discovery: {adopt: true}
