package sqltext

import (
	"errors"
	"strings"
	"testing"

	"github.com/pganalyze/pg_query_go/v6/parser"
)

func TestTheParserDiesAlone(t *testing.T) {
	if _, err := call(parse, []byte("SELECT 1"+strings.Repeat("+1", 1_000_000))); !errors.Is(err, errParserDied) {
		t.Fatalf("a million additions: %v", err)
	}
	padding := strings.Repeat(" ", safeBytes)
	if tree, err := Parse("SELECT 1" + padding); err != nil || Selected(tree) == nil {
		t.Fatalf("the next statement: %v", err)
	}
	if err := shared.process.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_, err := Parse("SELECT 1 FROM FROM" + padding)
	if syntax, ok := errors.AsType[*parser.Error](err); !ok || syntax.Cursorpos != 15 {
		t.Errorf("a syntax error, after the idle process was killed: %v", err)
	}
}

func TestShortTextsCannotExhaustTheStack(t *testing.T) {
	for _, link := range []string{"+1", "::a", " UNION SELECT"} {
		sql := "SELECT 1" + strings.Repeat(link, (safeBytes-8)/len(link))
		if tree, err := call(parse, []byte(sql)); err != nil || len(tree) == 0 {
			t.Errorf("%q: %v", link, err)
		}
	}
}

func TestAKeywordAfterADotEndsNoChain(t *testing.T) {
	for _, keyword := range []string{"when", "and", "end"} {
		if Check("SELECT 1"+strings.Repeat("+s."+keyword, 2*MaxDepth)) == nil {
			t.Errorf("a chain of s.%s passed", keyword)
		}
	}
}
