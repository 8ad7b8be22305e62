# The sample market on Mosquitto and Redis:
#   deploy/passwords.sh > .env && docker compose up --build
# The page is then at http://127.0.0.1:8080. For a market of your own, see docs/deployment.md.

x-streamcalc: &streamcalc
  build: { context: ., dockerfile: deploy/Dockerfile }
  volumes: ["state:/data"]

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    user: mosquitto
    entrypoint: [sh, /deploy/start-mosquitto.sh]
    environment:
      CALCULATOR_PASSWORD: ${CALCULATOR_PASSWORD:?run deploy/passwords.sh > .env}
      FEED_PASSWORD: ${FEED_PASSWORD:?}
      MARKER_PASSWORD: ${MARKER_PASSWORD:?}
      READER_PASSWORD: ${READER_PASSWORD:?}
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy:/deploy:ro", "mosquitto:/mosquitto/data"]
    restart: unless-stopped

  redis:
    image: redis:7
    user: redis
    entrypoint: [sh, /deploy/start-redis.sh]
    environment:
      CALCULATOR_PASSWORD: ${CALCULATOR_PASSWORD:?}
      READER_PASSWORD: ${READER_PASSWORD:?}
    volumes: ["./deploy:/deploy:ro", "redis:/data"]
    restart: unless-stopped

  market:
    <<: *streamcalc
    entrypoint: [sh, -c, "test -d /data/market || streamcalc init /data/market"]

  calculator:
    <<: *streamcalc
    command: [serve, /data/market, --clock, feed, --http, "0.0.0.0:8080", --state-dir, /data/state]
    environment:
      STREAMCALC_MQTT_URL: mqtt://calculator@mosquitto:1883
      STREAMCALC_MQTT_PASSWORD: ${CALCULATOR_PASSWORD:?}
      STREAMCALC_REDIS_URL: redis://calculator@redis:6379
      STREAMCALC_REDIS_PASSWORD: ${CALCULATOR_PASSWORD:?}
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      market: { condition: service_completed_successfully }
      mosquitto: { condition: service_started }
      redis: { condition: service_started }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/readyz')"]
      interval: 2s
      start_period: 60s
    restart: unless-stopped

  feed:
    <<: *streamcalc
    command: [feed, /data/market/ticks.csv, --speed, "300"]
    environment:
      STREAMCALC_MQTT_URL: mqtt://feed@mosquitto:1883
      STREAMCALC_MQTT_PASSWORD: ${FEED_PASSWORD:?}
    depends_on:
      calculator: { condition: service_healthy }

volumes:
  mosquitto:
  redis:
  state:
