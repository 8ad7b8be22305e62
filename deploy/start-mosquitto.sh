#!/bin/sh
# Starts Mosquitto with the passwords in the environment.
set -eu
umask 077
{
  echo "calculator:$CALCULATOR_PASSWORD"
  echo "feed:$FEED_PASSWORD"
  echo "marker:$MARKER_PASSWORD"
  echo "reader:$READER_PASSWORD"
} > /tmp/mosquitto-passwords
mosquitto_passwd -U /tmp/mosquitto-passwords
exec mosquitto -c /deploy/mosquitto.conf
