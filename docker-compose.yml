# ARANGO_PASSWORD=... docker compose up
x-civic: &civic
  build: .
  restart: unless-stopped
  depends_on:
    arangodb:
      condition: service_healthy
  environment:
    CIVIC_ARANGO: http://arangodb:8529
    CIVIC_ARANGO_PASSWORD: ${ARANGO_PASSWORD:?set ARANGO_PASSWORD to a password of your own}
    CIVIC_DATABASE: civic
    # Longer than ArangoDB's idle timeout, so a write outwaits the lock of a process that died.
    CIVIC_LOCK_SECONDS: "20"

services:
  arangodb:
    image: arangodb:3.12
    # The second lets `civic doctor` read the server's limits.
    command: ["arangod", "--transaction.streaming-idle-timeout=15", "--server.options-api=admin", "--vector-index=true"]
    restart: unless-stopped
    environment:
      ARANGO_ROOT_PASSWORD: ${ARANGO_PASSWORD:?set ARANGO_PASSWORD to a password of your own}
    ports: ["127.0.0.1:8529:8529"]
    volumes: ["arangodb:/var/lib/arangodb3"]
    healthcheck:
      test: ["CMD", "wget", "-q", "-O", "/dev/null", "http://127.0.0.1:8529/_admin/server/availability"]
      interval: 3s
      retries: 40

  civic:
    <<: *civic
    # Open inside the Compose network only: the port is published on loopback.
    command: ["serve", "--host", "0.0.0.0", "--allow-anonymous", "--allowed-hosts", "civic", "--no-jobs"]
    ports: ["127.0.0.1:8629:8629"]
    stop_grace_period: 75s

  worker:
    <<: *civic
    command: ["worker", "--config", "/etc/civic/worker.toml"]

volumes:
  arangodb:
