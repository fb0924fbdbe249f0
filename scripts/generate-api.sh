#!/bin/sh
# Writes the Python code for proto/. With --check, fails where the committed code differs.
set -eu
target=clients/python
fresh=$(mktemp -d)
trap 'rm -r "$fresh"' EXIT

python -m grpc_tools.protoc -I proto --python_out="$fresh" --mypy_out="quiet:$fresh" \
    proto/beamwright/v1/*.proto
python -m grpc_tools.protoc -I proto --grpc_python_out="$fresh" --mypy_grpc_out="quiet:$fresh" \
    proto/beamwright/v1/*_service.proto

if [ "${1:-}" = --check ]; then
    diff -r -x '__*' -x py.typed "$fresh/beamwright/v1" "$target/beamwright/v1" ||
        { echo "The generated code is stale: run 'make proto'." >&2; exit 1; }
else
    cp "$fresh"/beamwright/v1/* "$target/beamwright/v1/"
fi
