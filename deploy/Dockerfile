# Build from the top of the checkout: docker build -f deploy/Dockerfile .
FROM python:3.11 AS build
COPY . /source
RUN python -m venv /opt/streamcalc && /opt/streamcalc/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/streamcalc /opt/streamcalc
RUN useradd --system streamcalc && install -d -o streamcalc /data
ENV PATH=/opt/streamcalc/bin:$PATH
USER streamcalc
WORKDIR /data
EXPOSE 8080
ENTRYPOINT ["streamcalc"]
