# A simulated site: `docker compose up --build --wait`, then open http://127.0.0.1:8000.
# SITE=NAME runs topology/NAME.json, whose `name` must be NAME. See docs/deployment.md.
name: buswarden

x-container: &container
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging:
    driver: local

x-service: &service
  <<: *container
  depends_on:
    broker:
      condition: service_healthy

x-site: &site
  BUSWARDEN_TOPOLOGY: /etc/buswarden/topology/${SITE:-spacecraft}.json
  BUSWARDEN_BROKER: mqtt://broker:1883

x-topology: &topology ./topology:/etc/buswarden/topology:ro

x-health: &health
  interval: 15s
  timeout: 10s
  retries: 3
  start_period: 60s

services:
  # Runs once before the broker. It makes the secrets that are missing and keeps the rest.
  credentials:
    <<: *container
    command:
      - python
      - /opt/buswarden/credentials.py
      - /var/lib/buswarden/credentials
      - /etc/buswarden/topology/${SITE:-spacecraft}.json
    restart: "no"
    network_mode: none
    volumes:
      - *topology
      - credentials:/var/lib/buswarden/credentials
      - broker-credentials:/var/lib/buswarden/credentials/broker
      - plant-credentials:/var/lib/buswarden/credentials/plant
      - reactive-credentials:/var/lib/buswarden/credentials/reactive
      - component-credentials:/var/lib/buswarden/credentials/component
      - central-credentials:/var/lib/buswarden/credentials/central

  broker:
    <<: *container
    command: [mosquitto, -c, /opt/buswarden/mosquitto/mosquitto.conf]
    depends_on:
      credentials:
        condition: service_completed_successfully
    environment:
      BUSWARDEN_BROKER: mqtt://127.0.0.1:1883
      BUSWARDEN_MQTT_USERNAME: broker
      BUSWARDEN_MQTT_PASSWORD_FILE: /var/lib/buswarden/credentials/broker/password
    ports:
      - 127.0.0.1:${MQTT_PORT:-1883}:1883
    volumes:
      - broker-credentials:/var/lib/buswarden/credentials/broker:ro
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/buswarden/health.py]

  plant:
    <<: *service
    command: [buswarden, plant]
    environment:
      <<: *site
      BUSWARDEN_MQTT_USERNAME: plant/${SITE:-spacecraft}
      BUSWARDEN_MQTT_PASSWORD_FILE: /var/lib/buswarden/credentials/plant/${SITE:-spacecraft}/password
    volumes:
      - *topology
      - plant-credentials:/var/lib/buswarden/credentials/plant:ro
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/buswarden/health.py, "buswarden/${SITE:-spacecraft}/status/plant"]

  reactive:
    <<: *service
    command: [buswarden, reactive]
    environment:
      <<: *site
      BUSWARDEN_MQTT_USERNAME: reactive/${SITE:-spacecraft}
      BUSWARDEN_MQTT_PASSWORD_FILE: /var/lib/buswarden/credentials/reactive/${SITE:-spacecraft}/password
      BUSWARDEN_DATA_DIR: /var/lib/buswarden/leases
    volumes:
      - *topology
      - reactive-credentials:/var/lib/buswarden/credentials/reactive:ro
      - leases:/var/lib/buswarden/leases
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/buswarden/health.py, "buswarden/${SITE:-spacecraft}/status/reactive"]

  component:
    <<: *service
    command: [buswarden, component]
    environment:
      <<: *site
      BUSWARDEN_MQTT_USERNAME: component/${SITE:-spacecraft}
      BUSWARDEN_MQTT_PASSWORD_FILE: /var/lib/buswarden/credentials/component/${SITE:-spacecraft}/password
    volumes:
      - *topology
      - component-credentials:/var/lib/buswarden/credentials/component:ro
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/buswarden/health.py, "buswarden/${SITE:-spacecraft}/status/component"]

  central:
    <<: *service
    command: [buswarden, central]
    environment:
      <<: *site
      BUSWARDEN_MQTT_USERNAME: central/${SITE:-spacecraft}
      BUSWARDEN_MQTT_PASSWORD_FILE: /var/lib/buswarden/credentials/central/${SITE:-spacecraft}/password
      BUSWARDEN_TOKEN_FILE: /var/lib/buswarden/credentials/central/${SITE:-spacecraft}/token
      BUSWARDEN_DATA_DIR: /var/lib/buswarden/history/${SITE:-spacecraft}
      BUSWARDEN_HOST: 0.0.0.0
      BUSWARDEN_PORT: "8000"
      BUSWARDEN_ALLOW_HOST: "${BUSWARDEN_ALLOW_HOST:-}"
      BUSWARDEN_NOTIFY: "${BUSWARDEN_NOTIFY:-}"
      BUSWARDEN_NOTIFY_SEVERITY: ${BUSWARDEN_NOTIFY_SEVERITY:-warning}
      # Central works switches by itself. Think again before putting hardware in the plant's place.
      BUSWARDEN_PROBE: "true"
    ports:
      - 127.0.0.1:${HTTP_PORT:-8000}:8000
    volumes:
      - *topology
      - central-credentials:/var/lib/buswarden/credentials/central:ro
      - history:/var/lib/buswarden/history
    healthcheck:
      <<: *health
      test: [CMD, python, /opt/buswarden/health.py, "http://127.0.0.1:8000/healthz"]

# Each service sees its own secrets only. `credentials` holds those of the units and observers.
volumes:
  history:
  leases:
  credentials:
  broker-credentials:
  plant-credentials:
  reactive-credentials:
  component-credentials:
  central-credentials:
