# From the root of the repository: docker build -f deploy/Dockerfile -t beamwright:0.1.0 .
FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/beamwright
COPY . /source
RUN /opt/beamwright/bin/pip install --no-cache-dir --constraint /source/constraints.txt \
    "/source[postgres,scpi,adar1000]"

FROM python:3.11-slim-bookworm
# The simulators behind the targets rtl and nec, and the library behind adar1000.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends iverilog libiio0 nec2c \
    && rm -r /var/lib/apt/lists \
    && useradd --uid 10001 --create-home beamwright
COPY --from=build /opt/beamwright /opt/beamwright

# numba keys its cache by processor. Naming a family keeps the cache valid on hosts other than the
# one that built the image. On ARM, pass --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV PATH=/opt/beamwright/bin:$PATH \
    NUMBA_CACHE_DIR=/home/beamwright/kernels \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES=""
USER 10001
WORKDIR /home/beamwright
RUN beamwright warm

ENV BEAMWRIGHT_LISTEN=0.0.0.0:50051
EXPOSE 50051
ENTRYPOINT ["beamwright"]
CMD ["serve"]
