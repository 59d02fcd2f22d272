FROM python:3.12-slim AS build
COPY pyproject.toml README.md /source/
COPY civic /source/civic
RUN python -m venv /opt/civic && /opt/civic/bin/pip install --no-cache-dir '/source[parquet,prov,rdf,sql]' \
    'psycopg[binary]' PyMySQL

FROM python:3.12-slim
COPY --from=build /opt/civic /opt/civic
COPY cron/worker.toml /etc/civic/worker.toml
RUN useradd --uid 10001 --create-home civic && install --directory --owner civic /home/civic/civic-data
USER 10001
WORKDIR /home/civic
ENV PATH=/opt/civic/bin:$PATH
EXPOSE 8629
ENTRYPOINT ["civic"]
CMD ["serve", "--host", "0.0.0.0"]
