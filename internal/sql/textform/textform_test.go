package textform

import (
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	"github.com/pgrepro/pgrepro/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var (
	awkward  = rapid.StringMatching(`NULL|[a{}()\[\],"'\\ :é]{0,5}`)
	elements = rapid.Custom(func(t *rapid.T) Element {
		if rapid.IntRange(0, 4).Draw(t, "null") == 0 {
			return Element{Null: true}
		}
		return Element{Text: awkward.Draw(t, "text")}
	})
)

// reprint returns a value as the server prints it.
func reprint(t *rapid.T, conn *pgx.Conn, typeName, text string) (printed string) {
	if err := conn.QueryRow(t.Context(), "SELECT $1::text::"+typeName+"::text", text).Scan(&printed); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return printed
}

func TestRoundTripsThroughTheServer(t *testing.T) {
	url := pgtest.Database(t)
	pgtest.Exec(t, url, `CREATE TYPE textrange AS RANGE (subtype = text, collation = "C")`)
	conn := pgtest.Connect(t, url)
	rapid.Check(t, func(t *rapid.T) {
		array := rapid.SliceOfN(elements, 0, 4).Draw(t, "array")
		printed := reprint(t, conn, "text[]", JoinArray(array))
		if read, ok := SplitArray(printed); !ok || !slices.Equal(read, array) || printed != JoinArray(array) {
			t.Fatalf("%s came back as %s, and reads as %v", JoinArray(array), printed, read)
		}

		r := Range{Lower: elements.Draw(t, "lower"), Upper: elements.Draw(t, "upper")}
		if r.WithLower = !r.Lower.Null; !r.Upper.Null {
			r.Upper.Text, r.WithUpper = r.Lower.Text+r.Upper.Text, true
		}
		if read, ok := SplitRange(reprint(t, conn, "textrange", r.String())); !ok || read != r {
			t.Fatalf("%s came back as %s", r, read)
		}

		word := Lexeme{Word: "a" + awkward.Draw(t, "word"), Suffix: "1A,7"}
		vector := JoinVector([]Lexeme{word, {Word: "z"}})
		printed = reprint(t, conn, "tsvector", vector)
		if read := SplitLexemes(printed); printed != vector || !slices.Equal(read, []Lexeme{word, {Word: "z", Before: " "}}) {
			t.Fatalf("%s came back as %s, and reads as %v", vector, printed, read)
		}
	})
}

func TestOtherFormsAreRefused(t *testing.T) {
	for _, text := range []string{"", "{", "{a", `{"a}`, "{a}}", "{{a},{b}}", "[0:1]={a,b}"} {
		if _, ok := SplitArray(text); ok {
			t.Errorf("%q was read as an array", text)
		}
	}
	for _, text := range []string{"", "empty", "[1", "[1,2", "[1,2)x", "[1,2),[3,4)"} {
		if _, ok := SplitRange(text); ok {
			t.Errorf("%q was read as a range", text)
		}
	}
}

func TestItems(t *testing.T) {
	record, nulls := RecordItems(`(1,,"a ""b""","")`)
	if !slices.Equal(nulls, []bool{false, true, false, false}) {
		t.Errorf("got the nulls %v", nulls)
	}
	for want, items := range map[string]Items{
		`(<1>,,"<a \"b\">",<>)`:           record,
		`[0:1]={{<a>,NULL},{<NULL>,<b>}}`: ArrayItems(`[0:1]={{a,NULL},{"NULL",b}}`),
		`{[<1>,<3>),("<a b>",)}`:          RangeItems(`{[1,3),("a b",)}`),
		`empty`:                           RangeItems(`empty`),
	} {
		var marked []string
		for _, value := range items.Values {
			marked = append(marked, "<"+value+">")
		}
		if got := items.Join(marked); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.StringOf(rapid.RuneFrom([]rune(`a{},"\ é`))), 1, 4).Draw(t, "values")
		if got := ArrayItems(ArrayOf(values)).Values; !slices.Equal(got, values) {
			t.Fatalf("got %q", got)
		}
	})
}

func FuzzSplit(f *testing.F) {
	for _, text := range []string{`{a,"b \"c",NULL}`, `["a""b",)`, `'a''b':1A & !'c':*`} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if array, ok := SplitArray(text); ok {
			if again, _ := SplitArray(JoinArray(array)); !slices.Equal(array, again) {
				t.Errorf("%v became %v", array, again)
			}
		}
		if r, ok := SplitRange(text); ok {
			if again, _ := SplitRange(r.String()); r != again {
				t.Errorf("%v became %v", r, again)
			}
		}
		SplitLexemes(text)
		record, _ := RecordItems(text)
		for _, items := range []Items{ArrayItems(text), RangeItems(text), record} {
			items.Join(items.Values)
		}
	})
}
