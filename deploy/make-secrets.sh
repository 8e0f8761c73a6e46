#!/bin/sh
# Make the random passwords that compose.yaml needs. Those that exist are kept.
set -eu
cd "$(dirname "$0")"
# The folder keeps other users out. The files must be readable by each container's own user.
install -d -m 700 secrets
for name in windstream gateway consumer grafana; do
    [ -s "secrets/$name" ] || od -An -N18 -tx1 /dev/urandom | tr -d ' \n' >"secrets/$name"
    chmod 644 "secrets/$name"
done
echo "The passwords are in $PWD/secrets"
