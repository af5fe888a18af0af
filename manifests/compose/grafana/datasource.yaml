apiVersion: 1
datasources:
  - name: InfluxDB
    uid: loopwatch-influxdb
    type: influxdb
    access: proxy
    isDefault: true
    url: http://influxdb:8086
    user: grafana
    jsonData: {dbName: plant, httpMode: GET}
    secureJsonData:
      password: $INFLUX_READ_PASSWORD
