#!/bin/sh
# Starts Redis with the passwords in the environment, which stay off its command line.
set -eu
exec redis-server /deploy/redis.conf - <<END
user calculator on ">$CALCULATOR_PASSWORD" ~streamcalc:* resetchannels &streamcalc:* +@all -@dangerous +info
user reader on ">$READER_PASSWORD" ~streamcalc:levels resetchannels &streamcalc:levels +@connection +hget +hgetall +subscribe -@dangerous
END
