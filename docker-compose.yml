# `docker compose up` plays the bundled scenario "dozen", with a container for each agent.
# Watch it at http://127.0.0.1:8765, and find the results in runs/compose/.
# Generated: python -m trustmesh.orchestrator.deploy.compose > docker-compose.yml

x-part: &part
  image: ${TRUSTMESH_IMAGE:-trustmesh:local}
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [mesh]
  restart: on-failure:5  # A part that has finished its run stays finished.
  environment:
    TRUSTMESH_BROKER__URL: mqtt://broker:1883
    TRUSTMESH_HEALTH_FILE: /tmp/healthy
    TRUSTMESH_STATE_FILE: /tmp/state.json
  depends_on:
    broker: {condition: service_healthy}
  healthcheck: &healthcheck
    test: [CMD, rm, /tmp/healthy]  # A part makes this file anew each second that it is connected.
    interval: 5s
    timeout: 10s
    start_period: 120s

services:
  setup:
    # Gives each part its own credentials, and exits. It alone is root, to change owners, and it has no network.
    image: ${TRUSTMESH_IMAGE:-trustmesh:local}
    pull_policy: build
    build:
      context: "."
      args:
        BASE_IMAGE: ${TRUSTMESH_BASE_IMAGE:-python:3.12-slim}
    entrypoint: [python, -m, trustmesh.orchestrator.deploy.compose_setup]
    command: [dozen]
    user: root
    network_mode: none
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]
    volumes:
      - deployment:/deployment
      - ./runs:/runs
      - ./docker-compose.yml:/owner:ro  # Its owner gets the results.
      - broker:/parts/broker
      - trust-service:/parts/trust-service
      - orchestrator:/parts/orchestrator
      - agent-0:/parts/agent-0
      - agent-1:/parts/agent-1
      - agent-2:/parts/agent-2
      - agent-3:/parts/agent-3
      - agent-4:/parts/agent-4
      - agent-5:/parts/agent-5
      - agent-6:/parts/agent-6
      - agent-7:/parts/agent-7
      - agent-8:/parts/agent-8
      - agent-9:/parts/agent-9
      - agent-10:/parts/agent-10
      - agent-11:/parts/agent-11

  broker:
    <<: *part
    command: [broker]
    networks: [mesh, default]
    depends_on:
      setup: {condition: service_completed_successfully}
    healthcheck:
      <<: *healthcheck
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/1883"]
    volumes: ["broker:/config"]

  orchestrator:
    <<: *part
    entrypoint: [sh, -c]
    command:  # The umask lets the host's user remove the results.
      - umask 002 && exec trustmesh orchestrate --out /runs/compose/$$(date +%Y%m%d-%H%M%S)
        --dashboard-host 0.0.0.0 --dashboard-port 8765
    networks: [default]  # Not the agents' network, or they could work the dashboard.
    ports: ["127.0.0.1:${TRUSTMESH_DASHBOARD_PORT:-8765}:8765"]
    restart: "no"
    stop_grace_period: 60s  # Stopped in mid-run, it still saves and plots the results.
    depends_on:  # So that it is stopped first, and can still dismiss them.
      - trust-service
      - agent-0
      - agent-1
      - agent-2
      - agent-3
      - agent-4
      - agent-5
      - agent-6
      - agent-7
      - agent-8
      - agent-9
      - agent-10
      - agent-11
    healthcheck:
      <<: *healthcheck
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/8765"]
    volumes: ["orchestrator:/config", "./runs/compose:/runs/compose"]

  trust-service:
    <<: *part
    command: [trust-service]
    volumes: ["trust-service:/config"]

  agent-0:
    <<: *part
    command: [agent]
    volumes: ["agent-0:/config"]

  agent-1:
    <<: *part
    command: [agent]
    volumes: ["agent-1:/config"]

  agent-2:
    <<: *part
    command: [agent]
    volumes: ["agent-2:/config"]

  agent-3:
    <<: *part
    command: [agent]
    volumes: ["agent-3:/config"]

  agent-4:
    <<: *part
    command: [agent]
    volumes: ["agent-4:/config"]

  agent-5:
    <<: *part
    command: [agent]
    volumes: ["agent-5:/config"]

  agent-6:
    <<: *part
    command: [agent]
    volumes: ["agent-6:/config"]

  agent-7:
    <<: *part
    command: [agent]
    volumes: ["agent-7:/config"]

  agent-8:
    <<: *part
    command: [agent]
    volumes: ["agent-8:/config"]

  agent-9:
    <<: *part
    command: [agent]
    volumes: ["agent-9:/config"]

  agent-10:
    <<: *part
    command: [agent]
    volumes: ["agent-10:/config"]

  agent-11:
    <<: *part
    command: [agent]
    volumes: ["agent-11:/config"]

networks:
  mesh: {internal: true}  # The agents reach nothing outside it.

volumes:
  deployment:
  broker:
  trust-service:
  orchestrator:
  agent-0:
  agent-1:
  agent-2:
  agent-3:
  agent-4:
  agent-5:
  agent-6:
  agent-7:
  agent-8:
  agent-9:
  agent-10:
  agent-11:
