# pgrepro's configuration. Name it with --config or PGREPRO_CONFIG.
#
# Every flag of every command is a key here, and each command takes its own.
# A flag wins over a PGREPRO_* variable, and a variable over this file.
# The commented values are the defaults, unless they are marked as examples.
# A running proxy picks up an edit of the keys marked "live"; the others need a restart.

# The production server. The user is only for capture's own connections, and
# its password belongs in PGPASSWORD or .pgpass. Clients log in as themselves.
upstream: postgres://pgrepro@localhost:5432/postgres

## Store

store: /var/lib/pgrepro
# Live. 0 lifts a limit.
#store-max-age: 30d
#store-max-size: 512MB

## What counts as slow (all live)

# A duration, or off.
threshold: 1s

# Examples. An application's threshold comes before a user's, and that before a database's.
#threshold-by-application: {pg_dump: off}
#threshold-by-user: {reporting: 30s}
#threshold-by-database: {shop: 250ms}

# The share of slow statements to capture, from 0 to 1.
#sample: 1
#paused: false
# Look at what a statement waits for while it runs past its threshold.
#sample-waits: true

## Clients

# host:port, or the path of a Unix socket such as /run/pgrepro/.s.PGSQL.5432.
#listen: [127.0.0.1:6543]
# Live. 0 lifts the limit.
#max-connections: 5000
#login-timeout: 1m
# How long open transactions get to finish after SIGTERM.
#drain-timeout: 20s
# Take the sockets of a running proxy with the same store and listen, which then drains.
#takeover: false

# Examples, live. For SCRAM with channel binding, use the server's own certificate and key.
#tls-cert: /etc/pgrepro/server.crt
#tls-key: /etc/pgrepro/server.key

# Admit TCP clients without TLS although there is a certificate.
#allow-plaintext: false
# Admit clients from other machines whom the server asks for no password.
#allow-passwordless: false

# Larger messages are relayed but not kept.
#max-statement-size: 1MB
#max-plan-size: 4MB

## Plans

# auto: auto_explain's notice, else a guarded re-run, else an estimate.
# notice never re-runs, rerun ignores notices, and off keeps no plan.
#plans: auto
# Pass auto_explain's notices on to clients.
#show-plan-notices: false
# Get plans from an auto_explain whose log_level cannot be changed from log.
#request-log-plans: false

#rerun-timeout: 30s
# The most time that re-runs may take in any hour. 0 lifts the limit.
#rerun-budget: 5m
#lock-timeout: 1s
# The least time between two captures of one query.
#cool-down: 5m
# Slow statements that may wait for capture. More are dropped and counted.
#capture-queue: 256
# Snapshot the whole database, for trying other queries on the copy.
#all-tables: false

# Examples. A standby on which to re-run, and functions that a re-run may call.
#replica: postgres://pgrepro@standby:5432/postgres
#allow-function: [app.current_tenant, pricing.*]

## Admin API and log

# An address, or off. Anywhere but on loopback it needs PGREPRO_ADMIN_TOKEN.
#admin: 127.0.0.1:6544

# debug, info, warn or error; text or json.
#log-level: info
#log-format: text
