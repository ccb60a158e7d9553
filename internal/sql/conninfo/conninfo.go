// Package conninfo reads the connection strings that users give, as libpq would.
package conninfo

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// clientKeys are libpq's keys that pgx would send to the server as settings, with their variables.
var clientKeys = map[string]string{
	"hostaddr": "PGHOSTADDR", "fallback_application_name": "", "load_balance_hosts": "PGLOADBALANCEHOSTS",
	"keepalives": "", "keepalives_idle": "", "keepalives_interval": "", "keepalives_count": "", "tcp_user_timeout": "",
	"ssl_min_protocol_version": "PGSSLMINPROTOCOLVERSION", "ssl_max_protocol_version": "PGSSLMAXPROTOCOLVERSION",
	"sslcrl": "PGSSLCRL", "sslcrldir": "PGSSLCRLDIR", "requiressl": "", "sslcompression": "", "sslkeylogfile": "",
	"gssencmode": "PGGSSENCMODE", "gsslib": "", "gssdelegation": "", "requirepeer": "PGREQUIREPEER",
	"oauth_issuer": "", "oauth_client_id": "", "oauth_client_secret": "", "oauth_scope": "",
	"scram_client_key": "", "scram_server_key": "", "authtype": "", "tty": "",
}

// Parse reads a URL or a list of keywords, with the PG* variables and the password file as they are now.
// No error holds a password.
func Parse(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err == nil {
		err = applyClientKeys(&config.Config)
	}
	if err != nil {
		return nil, errors.New(safetext.MaskPasswords(err.Error()))
	}
	return config, nil
}

// Attempts lists the hosts in the order in which they are tried. With sslmode prefer or allow, each comes twice.
func Attempts(config *pgconn.Config) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
}

// SetAttempts replaces the hosts.
func SetAttempts(config *pgconn.Config, attempts []*pgconn.FallbackConfig) {
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = attempts[0].Host, attempts[0].Port, attempts[0].TLSConfig, attempts[1:]
}

// ByHost groups the attempts.
func ByHost(config *pgconn.Config) (hosts [][]*pgconn.FallbackConfig) {
	for _, attempt := range Attempts(config) {
		if n := len(hosts) - 1; n >= 0 && hosts[n][0].Host == attempt.Host && hosts[n][0].Port == attempt.Port {
			hosts[n] = append(hosts[n], attempt)
		} else {
			hosts = append(hosts, []*pgconn.FallbackConfig{attempt})
		}
	}
	return hosts
}

func applyClientKeys(config *pgconn.Config) error {
	keys := map[string]string{}
	for key, variable := range clientKeys {
		keys[key] = cmp.Or(config.RuntimeParams[key], os.Getenv(variable))
		delete(config.RuntimeParams, key)
	}
	if name := keys["fallback_application_name"]; name != "" && config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = name
	}
	if keys["gssencmode"] == "require" {
		return errors.New("gssencmode=require: pgrepro has no GSSAPI encryption; use sslmode")
	}
	if err := applyAddresses(config, keys); err != nil {
		return err
	}
	if err := applyTLS(config, keys); err != nil {
		return err
	}
	return applySocket(config, keys)
}

func applyAddresses(config *pgconn.Config, keys map[string]string) error {
	hosts := ByHost(config)
	if keys["hostaddr"] != "" {
		addresses := strings.Split(keys["hostaddr"], ",")
		if len(hosts) == 1 { // the addresses share what is said of the one host
			hosts = slices.Repeat(hosts, len(addresses))
		}
		if len(addresses) != len(hosts) {
			return fmt.Errorf("could not match %d hosts to %d hostaddr values", len(hosts), len(addresses))
		}
		for i, address := range addresses {
			if address == "" {
				continue
			}
			if net.ParseIP(address) == nil {
				return fmt.Errorf("hostaddr %q is not a numeric address", address)
			}
			var moved []*pgconn.FallbackConfig
			for _, attempt := range hosts[i] { // the certificate is still checked against the host's name
				moved = append(moved, &pgconn.FallbackConfig{Host: address, Port: attempt.Port, TLSConfig: attempt.TLSConfig})
			}
			hosts[i] = moved
		}
	}
	if keys["load_balance_hosts"] == "random" {
		rand.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	}
	SetAttempts(config, slices.Concat(hosts...))
	return nil
}

var tlsVersions = map[string]uint16{
	"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13,
}

func applyTLS(config *pgconn.Config, keys map[string]string) error {
	var versions [2]uint16
	for i, key := range []string{"ssl_min_protocol_version", "ssl_max_protocol_version"} {
		var known bool
		if versions[i], known = tlsVersions[strings.ToLower(keys[key])]; !known {
			return fmt.Errorf("invalid %s: %q", key, keys[key])
		}
	}
	revoked, err := readRevoked(keys["sslcrl"], keys["sslcrldir"])
	if err != nil {
		return err
	}
	attempts := Attempts(config)
	if keys["requiressl"] == "1" {
		attempts = slices.DeleteFunc(attempts, func(a *pgconn.FallbackConfig) bool { return a.TLSConfig == nil && !strings.HasPrefix(a.Host, "/") })
		if len(attempts) == 0 {
			return errors.New("requiressl=1 contradicts sslmode=disable")
		}
		SetAttempts(config, attempts)
	}
	for _, attempt := range attempts {
		if secured := attempt.TLSConfig; secured != nil {
			secured.MinVersion, secured.MaxVersion = versions[0], versions[1]
			if len(revoked) > 0 {
				secured.VerifyConnection = revoked.check
			}
		}
	}
	return nil
}

func applySocket(config *pgconn.Config, keys map[string]string) error {
	numbers := map[string]int{}
	for _, key := range []string{"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "tcp_user_timeout"} {
		var err error
		if numbers[key], err = strconv.Atoi(cmp.Or(strings.TrimSpace(keys[key]), "0")); err != nil {
			return fmt.Errorf("invalid integer value %q for %s", keys[key], key)
		}
	}
	dialer := &net.Dialer{Timeout: config.ConnectTimeout, KeepAliveConfig: net.KeepAliveConfig{
		Enable: keys["keepalives"] == "" || numbers["keepalives"] != 0, Count: numbers["keepalives_count"],
		Idle: time.Duration(numbers["keepalives_idle"]) * time.Second, Interval: time.Duration(numbers["keepalives_interval"]) * time.Second,
	}}
	if !dialer.KeepAliveConfig.Enable {
		dialer.KeepAlive = -1
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		if err := tune(conn, numbers["tcp_user_timeout"], keys["requirepeer"]); err != nil {
			_ = conn.Close()
			return nil, err
		}
		return conn, nil
	}
	return nil
}
