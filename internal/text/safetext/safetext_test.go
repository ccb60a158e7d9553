package safetext

import "testing"

func TestTerminal(t *testing.T) {
	const text = "a\x1b[2J\r\n\té\u202e\u009b\xff\rb"
	for got, want := range map[string]string{
		Block(text):         "a\\x1b[2J\n\té\\u202e\\u009b\\xff\\x0db",
		Line(text):          `a\x1b[2J é\u202e\u009b\xff\x0db`,
		Short("é  é\né", 4): "é é…",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestMaskPasswords(t *testing.T) {
	for text, want := range map[string]string{
		`cannot parse "postgres://app:s3/cr@t@db:x/shop"`: `cannot parse "postgres://app:xxxxx@db:x/shop"`,
		`postgres://db/shop?password=s3cret&user=app`:     `postgres://db/shop?password=xxxxx&user=app`,
		`host=db password = 'it\'s secret' user=app`:      `host=db password = xxxxx user=app`,
		`postgres://app@db:5432/shop`:                     `postgres://app@db:5432/shop`,
	} {
		if got := MaskPasswords(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
