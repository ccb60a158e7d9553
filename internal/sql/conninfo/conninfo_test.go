package conninfo

import (
	"crypto/tls"
	"fmt"
	"strings"
	"testing"
)

func TestClientKeysStayWithTheClient(t *testing.T) {
	config, err := Parse("postgres://app@db.test:6000/shop?keepalives=1&keepalives_idle=30&tcp_user_timeout=9000&gssencmode=disable" +
		"&sslcompression=0&fallback_application_name=reports&ssl_min_protocol_version=TLSv1.3&hostaddr=127.0.0.1&sslmode=verify-full&search_path=a")
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprintln(config.RuntimeParams, config.Host, config.TLSConfig.ServerName, config.TLSConfig.MinVersion == tls.VersionTLS13)
	if want := "map[application_name:reports search_path:a] 127.0.0.1 db.test true\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}

func TestEachHostTakesItsAddress(t *testing.T) {
	config, err := Parse("host=a,b port=1,2 hostaddr=127.0.0.2, requiressl=1")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, attempt := range Attempts(&config.Config) {
		got = append(got, fmt.Sprint(attempt.Host, ":", attempt.Port, " ", attempt.TLSConfig != nil))
	}
	if fmt.Sprint(got) != "[127.0.0.2:1 true b:2 true]" {
		t.Error(got)
	}
}

func TestErrorsNameTheKeyAndNoPassword(t *testing.T) {
	for _, key := range []string{"keepalives=yes", "hostaddr=db", "gssencmode=require", "ssl_max_protocol_version=9", "sslmode=sure"} {
		name, _, _ := strings.Cut(key, "=")
		if _, err := Parse("postgres://app:s3cret@db/shop?" + key); err == nil || !strings.Contains(err.Error(), name) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", key, err)
		}
	}
}
