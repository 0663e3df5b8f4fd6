# bessgate and a Mosquitto broker. Enter your devices in gateway/config.yaml, and put two passwords in a file named .env:
#   GATEWAY_PASSWORD=...
#   CONTROLLER_PASSWORD=...
name: bessgate

services:
  gateway:
    # From `docker load`. No registry has this image, so none is asked for it.
    image: bessgate:@VERSION@
    pull_policy: never
    # After a crash or a reboot, a battery may be waiting for its release.
    restart: always
    # Stopping takes up to 12 s for the releases, 2 s for the broker and 3 s for the disk. Docker's default is 10 s.
    stop_grace_period: 30s
    # Services stop in reverse order, so the last results still reach the broker.
    depends_on: [broker]
    environment:
      BESSGATE_MQTT__PASSWORD: ${GATEWAY_PASSWORD:?put it in the file .env}
    volumes:
      - ./gateway:/etc/bessgate:ro
      - state:/var/lib/bessgate
    ports:
      # The status page has no login, so only this PC may open it.
      - 127.0.0.1:9810:9810
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: &rotated
      driver: json-file
      options: {max-size: 10m, max-file: "3"}

  broker:
    image: eclipse-mosquitto:2.0
    restart: always
    command: [sh, /etc/broker/start]
    environment:
      GATEWAY_PASSWORD: ${GATEWAY_PASSWORD:?put it in the file .env}
      CONTROLLER_PASSWORD: ${CONTROLLER_PASSWORD:?put it in the file .env}
      VIEWER_PASSWORD: ${VIEWER_PASSWORD:-}
    volumes:
      - ./broker:/etc/broker:ro
    ports:
      - 1883:1883
    logging: *rotated

volumes:
  state:
