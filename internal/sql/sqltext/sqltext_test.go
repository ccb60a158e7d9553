package sqltext

import "testing"

func TestTypesPrintAsTheyAreParsed(t *testing.T) {
	for _, name := range []string{"int", "timestamp with time zone", `"Sales".mood[]`} {
		if got := TypeSQL(ParseType(name)); got != name {
			t.Errorf("got %q, want %q", got, name)
		}
	}
}

func TestParseExpressionTakesOnlyOne(t *testing.T) {
	for sql, want := range map[string]string{"a+1 -- why": "a + 1", "a, b": "(a, b)", "1), (2": "", "1); SELECT (2": "", "": ""} {
		got := ""
		if expression, err := ParseExpression(sql); err == nil {
			got, _ = DeparseExpression(expression)
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", sql, got, want)
		}
	}
}
