"""The Home Assistant add-on, and loops as MQTT devices."""
