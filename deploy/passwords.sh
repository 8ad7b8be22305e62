#!/bin/sh
# Prints random passwords for docker-compose.yml: deploy/passwords.sh > .env
set -eu
for user in CALCULATOR FEED MARKER READER; do
  echo "${user}_PASSWORD=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')"
done
