package safetext

import "regexp"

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
