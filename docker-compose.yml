# A simulated scanner, the server and the page: `docker compose up`, then http://127.0.0.1:8080.
# The variables are described in docs/deployment.md.

x-service: &service
  build: .
  user: "10001:10001"
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 30s
  timeout: 20s
  retries: 3
  start_period: 2m # the first start compiles the kernels

services:
  server:
    <<: *service
    # --insecure: the sockets are open to the other containers, and published on loopback only.
    command: >-
      stream-recon serve --insecure
      --ingest tcp://${RECON_LISTEN:-0.0.0.0}:${RECON_INGEST_PORT:-5555}
      --publish tcp://${RECON_LISTEN:-0.0.0.0}:${RECON_PUBLISH_PORT:-5556}
    ports:
      - "127.0.0.1:${RECON_INGEST_PORT:-5555}:${RECON_INGEST_PORT:-5555}"
      - "127.0.0.1:${RECON_PUBLISH_PORT:-5556}:${RECON_PUBLISH_PORT:-5556}"
    shm_size: 1gb
    volumes:
      - kernels:/var/cache/stream-recon
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - |
          from stream_recon_services import ViewerClient
          with ViewerClient("tcp://127.0.0.1:${RECON_PUBLISH_PORT:-5556}", []) as client:
              client.wait_until_connected(5)

  scanner:
    <<: *service
    command: >-
      stream-recon simulate --scene ${RECON_SCENE:-tongue}
      --connect tcp://${RECON_SERVER:-server}:${RECON_INGEST_PORT:-5555}
    depends_on: [server]
    healthcheck:
      <<: *health
      test: # the scanner has no port of its own: ask the server whether spokes are coming
        - CMD
        - python
        - -c
        - |
          from stream_recon_services import ViewerClient
          with ViewerClient("tcp://${RECON_SERVER:-server}:${RECON_PUBLISH_PORT:-5556}", []) as client:
              status = client.receive(5)
          raise SystemExit(status is None or status.state != "live")

  viewer:
    <<: *service
    command: >-
      stream-recon view --insecure
      --connect tcp://${RECON_SERVER:-server}:${RECON_PUBLISH_PORT:-5556}
      --http ${RECON_LISTEN:-0.0.0.0}:${RECON_HTTP_PORT:-8080}
    depends_on: [server]
    environment:
      STREAM_RECON_TOKEN: ${STREAM_RECON_TOKEN:-}
    ports:
      - "127.0.0.1:${RECON_HTTP_PORT:-8080}:${RECON_HTTP_PORT:-8080}"
    healthcheck:
      <<: *health
      test:
        - CMD
        - python
        - -c
        - |
          from http.client import HTTPConnection
          page = HTTPConnection("127.0.0.1", ${RECON_HTTP_PORT:-8080}, timeout=5)
          page.request("GET", "/healthz")
          raise SystemExit(page.getresponse().status != 200)

volumes:
  kernels:
