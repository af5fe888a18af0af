# Goes in /etc/loopwatch. The service may write only to this state_dir.
state_dir: /var/lib/loopwatch
plant: Plant
time_zone: UTC

historian:
  kind: influxdb
  url: http://127.0.0.1:8086
  database: plant
  # username: loopwatch
  # password: {file: /etc/loopwatch/influx-password}

# Watch every loop that is found. To choose them yourself, paste in what `loopwatch discover` prints.
discovery: {adopt: true}
