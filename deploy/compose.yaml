# Mosquitto, windstream, Prometheus and Grafana. From this folder:
#   ./make-secrets.sh
#   docker compose up --detach                     # your own farm, as set in farm/config.toml
#   docker compose --profile sample up --detach    # and play the bundled sample into it

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    command: []
    secrets: [windstream, gateway, consumer]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  windstream:
    <<: *confined
    build: &image
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    stop_grace_period: 1m
    depends_on: [mosquitto]
    environment:
      WINDSTREAM_MQTT_URL: mqtt://mosquitto:1883
      WINDSTREAM_MQTT_USERNAME: windstream
      WINDSTREAM_MQTT_PASSWORD_FILE: /run/secrets/windstream
    secrets: [windstream]
    volumes:
      - ./farm:/etc/windstream:ro
      - windstream:/var/lib/windstream
    ports: ["127.0.0.1:9108:9108"]

  # A slot every 15 seconds, which is one for each scrape.
  sample:
    <<: *confined
    profiles: [sample]
    build: *image
    restart: "no"
    command: [replay, /opt/windstream/sample/scada.csv.gz, --speed, "40"]
    init: true
    healthcheck:
      disable: true
    depends_on:
      windstream:
        condition: service_healthy
    environment:
      WINDSTREAM_MQTT_URL: mqtt://mosquitto:1883
      WINDSTREAM_MQTT_USERNAME: gateway
      WINDSTREAM_MQTT_PASSWORD_FILE: /run/secrets/gateway
    secrets: [gateway]
    volumes:
      - ./farm:/etc/windstream:ro

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/windstream.json
    secrets: [grafana]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  windstream: {file: ./secrets/windstream}
  gateway: {file: ./secrets/gateway}
  consumer: {file: ./secrets/consumer}
  grafana: {file: ./secrets/grafana}

volumes:
  mosquitto:
  windstream:
  prometheus:
  grafana:
