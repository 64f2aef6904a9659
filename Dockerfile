FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/stream-recon \
    && /opt/stream-recon/bin/pip install --no-cache-dir "/source[mrd]"

FROM python:3.12-slim
COPY --from=build /opt/stream-recon /opt/stream-recon
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --user-group --create-home recon \
    && install -d -o recon -g recon /var/cache/stream-recon
ENV PATH=/opt/stream-recon/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    STREAM_RECON_CACHE=/var/cache/stream-recon
USER 10001:10001
WORKDIR /home/recon
CMD ["stream-recon", "--help"]
