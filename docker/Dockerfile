# Build from the top of the checkout: docker build -f docker/Dockerfile -t bci-online .
# x86-64 only, since pylsl ships liblsl for no other Linux.
FROM python:3.13-slim-bookworm

# What BrainFlow loads for Bluetooth, Bluetooth Low Energy and USB boards.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libbluetooth3 libdbus-1-3 libglib2.0-0 libusb-1.0-0 \
    && rm -r /var/lib/apt/lists/*

COPY pyproject.toml README.md /opt/source/
COPY bci_online /opt/source/bci_online
COPY models /opt/source/models
COPY calibration /opt/source/calibration
COPY calibration /lab/calibration

RUN pip install --no-cache-dir "/opt/source[bids,brainflow]" && rm -r /opt/source
RUN useradd --uid 1000 --create-home bci && mkdir -p /lab/models /lab/recordings && chown -R bci /lab

USER bci
WORKDIR /lab
ENV NUMBA_CACHE_DIR=/home/bci/.cache/numba

EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=90s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["bci-online"]
# Listening beyond loopback is refused unless BCI_ONLINE_TOKEN is set.
CMD ["serve", "--host", "0.0.0.0"]
