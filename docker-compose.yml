# echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
# docker compose up --detach --wait
# docker compose exec pecal pecal keys create admin --role operator
services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: pecal
      POSTGRES_DB: pecal
      POSTGRES_PASSWORD: &password ${POSTGRES_PASSWORD:?put one in .env, as the top of docker-compose.yml shows}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which PostgreSQL opens only once its first set-up is done.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=pecal"]
      interval: 5s
      retries: 24

  pecal:
    build: .
    restart: unless-stopped
    init: true
    stop_grace_period: 30s
    depends_on:
      database:
        condition: service_healthy
    environment:
      PECAL_DATABASE: postgresql://pecal@database/pecal
      PGPASSWORD: *password
      PECAL_WORKERS: "2"
      # PECAL_CONFIG: /etc/pecal.toml
    # volumes:
    #   - ./pecal.toml:/etc/pecal.toml:ro
    ports:
      # PUBLISH_AT=0.0.0.0:8000 in .env opens it to the network.
      - ${PUBLISH_AT:-127.0.0.1:8000}:8000

volumes:
  database:
