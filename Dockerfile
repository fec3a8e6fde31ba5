FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/slabserve \
    && /opt/slabserve/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/slabserve /opt/slabserve
RUN useradd --uid 10001 --create-home slabserve \
    && install -d -o slabserve /data /datasets /var/cache/slabserve
USER 10001
WORKDIR /data
ENV PATH=/opt/slabserve/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/slabserve \
    SLABSERVE_DATA_DIR=/data \
    SLABSERVE_HOST=0.0.0.0
# Compile the kernels now. On another kind of processor they are compiled again at the start.
RUN python -m worker.kernels
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=180s \
    CMD ["python", "-c", "import os, http.client as h; p = os.environ.get('SLABSERVE_PORT', ''); c = h.HTTPConnection('127.0.0.1', int(p) if p.isdecimal() else 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["slabserve"]
CMD ["serve"]
