package literals

import (
	"strconv"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// Placeholder returns the text that stands in a redacted plan for a parameter. It goes inside
// a string, as in '$3'::date or '{$4,$5}'::text[], since a bare $3 may be a subplan's result.
func Placeholder(param int) string { return "$" + strconv.Itoa(param) }

// ParamOf is the inverse of Placeholder. It returns 0 for any other text.
func ParamOf(text string) int {
	digits, ok := strings.CutPrefix(text, "$")
	if number, err := strconv.Atoi(digits); ok && err == nil && number > 0 {
		return number
	}
	return 0
}

// Placeholders returns the parameters for which a plan's string stands: one, or a list's.
func Placeholders(text string) (params []int) {
	values := []string{text}
	if strings.HasPrefix(text, "{") {
		values = textform.ArrayItems(text).Values
	}
	for _, value := range values {
		if n := ParamOf(value); n > 0 {
			params = append(params, n)
		}
	}
	return params
}

// Fill puts the parameters' values into a plan's string.
func Fill(text string, params []workload.Param) string {
	if n := ParamOf(text); n > 0 && n <= len(params) {
		return params[n-1].Value
	}
	if !strings.HasPrefix(text, "{") || len(Placeholders(text)) == 0 {
		return text
	}
	items := textform.ArrayItems(text)
	for i, value := range items.Values {
		if n := ParamOf(value); n > 0 && n <= len(params) {
			items.Values[i] = params[n-1].Value
		}
	}
	return items.Join(items.Values)
}
