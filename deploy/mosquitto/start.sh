#!/bin/sh
# Hash the secrets into a password file, then become the broker.
set -eu
umask 077
for user in windstream gateway consumer; do
    password=$(cat "/run/secrets/$user")
    printf '%s:%s\n' "$user" "${password:?is empty for $user: run make-secrets.sh}"
done >/tmp/passwords
mosquitto_passwd -U /tmp/passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
