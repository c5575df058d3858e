#!/usr/bin/env bash
# with-node.sh 24 <command>: runs the command under that major version of Node. One that is not at hand comes from conda-forge.
set -euo pipefail
major=$1
shift
if [[ $(node --version) != "v$major."* ]]; then
  prefix=$(cd "$(dirname "$0")/.." && pwd)/node_modules/.cache/node-$major
  if [[ ! -x $prefix/bin/node ]]; then
    if ! command -v micromamba >/dev/null; then
      echo "This needs Node $major. Run it with that version, or install micromamba, which fetches it." >&2
      exit 1
    fi
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "nodejs=$major" >&2
  fi
  PATH=$prefix/bin:$PATH
fi
exec "$@"
