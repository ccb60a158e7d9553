package safetext

import (
	"regexp"
	"strings"
)

var (
	// The password runs to the last @, since people forget to escape one inside it.
	urlPassword     = regexp.MustCompile(`(?i)([a-z][a-z0-9+.-]*://[^\s:/]*:)\S*@`)
	keywordPassword = regexp.MustCompile(`(?i)(password\s*=\s*)('(?:[^'\\]|\\.)*'|[^\s&"` + "`" + `]+)`)
)

// MaskPasswords hides the passwords of connection URLs and keyword strings found in text.
func MaskPasswords(text string) string {
	text = urlPassword.ReplaceAllString(text, "${1}xxxxx@")
	return keywordPassword.ReplaceAllString(text, "${1}xxxxx")
}

var secretName = regexp.MustCompile(`(?i)secret|passw|passphrase|pwd|token|credential|crypt|cipher|private|signing|hmac|dsn|conninfo|` +
	`keys?($|[._\d])|[._](pass|salt|pepper|auth|bearer|jwt)$`)

// SecretSetting reports whether the name or the value of a custom setting suggests a credential.
func SecretSetting(name, value string) bool {
	return strings.Contains(name, ".") && (secretName.MatchString(name) || MaskPasswords(value) != value)
}
