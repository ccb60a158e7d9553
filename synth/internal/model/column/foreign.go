package column

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sort"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

const (
	// The most values that are made for a foreign type, since each is spelled out.
	maxForeign, maxUniqueForeign = 100_000, 2_000_000
	foreignRounds                = 12
)

// foreign is the family of the types of which nothing is known. Its values are variants of
// the samples, or of a guess, that the type's input function has accepted.
type foreign struct {
	pool      pointList // in the server's order, if the type has one
	positions map[string]int64
	refused   map[string]bool
}

func (b *builder) newForeign(ctx context.Context, samples []string) (*foreign, error) {
	f := &foreign{positions: map[string]int64{}, refused: map[string]bool{}}
	valid, err := b.accepted(ctx, samples)
	if err != nil {
		return nil, err
	}
	made := map[string]bool{}
	for _, text := range valid {
		made[text] = true
	}
	for _, text := range samples {
		f.refused[text] = !made[text] // as a regclass is that names a table which the copy lacks
	}
	v := newVariator(valid, b.Seed)
	if len(valid) == 0 && b.Rows > b.nulls {
		guesses, err := b.accepted(ctx, b.typ.guesses())
		if err != nil {
			return nil, err
		}
		if (b.Unique || b.Apart) && len(guesses) > 0 { // an exclusion constraint may forbid overlaps, which tiny shapes seldom have
			guesses[0] = strings.NewReplacer("1.001", "0.002", ",1>", ",0.001>").Replace(guesses[0])
		}
		v = guessingVariator(guesses[:min(len(guesses), 1)], b.Column.Stats, b.Predicates, b.distinct, b.Seed)
	}
	if b.Column.Stats.DistinctIn(1e9) == 0 { // ANALYZE cannot count the values of a type that has no equality
		b.distinct = b.Rows - b.nulls
	}
	if b.distinct = min(b.distinct, maxUniqueForeign); !b.Unique {
		b.distinct, b.unique = min(b.distinct, maxForeign), b.unique && b.distinct <= maxForeign
	}
	for want, round := int(b.distinct+b.distinct/4), 0; len(made) < want && round < foreignRounds; round++ {
		// A trial batch finds out how many variants the type takes, which may be none.
		const trial = 100
		for batch, n := 0, trial; batch < 2; batch++ {
			texts, err := b.canonical(ctx, b.typ, v.variants(n, round))
			if err != nil {
				return nil, err
			}
			before := len(made)
			for _, text := range texts {
				if len(made) < want {
					made[text] = true
				}
			}
			if len(made)-before < 3 {
				break
			}
			n = min(2*(want-len(made))*trial/(len(made)-before), 2*maxUniqueForeign)
		}
	}
	if int64(len(made)) < b.distinct/2 {
		b.warn(b.typ.sql+b.Column.Name, "few values can be made up for this type, so the column repeats them", "column", b.name(), "type", b.typ.sql, "values", len(made))
	}
	texts, err := b.sorted(ctx, slices.Sorted(maps.Keys(made)))
	for i, text := range texts {
		f.positions[text] = int64(i - len(texts))
	}
	f.pool = parseAll(f, texts)
	return f, err
}

// accepted returns the texts that the column's type takes, as they are.
func (b *builder) accepted(ctx context.Context, texts []string) ([]string, error) {
	passed, err := b.passing(ctx, "pg_catalog.num_nulls("+Variable+") = 0", len(texts), textSource(texts))
	var kept []string
	for i, text := range texts {
		if err == nil && passed[i] {
			kept = append(kept, text)
		}
	}
	return kept, err
}

// sorted keeps the texts' order if the type has none. Otherwise it also drops those that the type takes as equal.
func (b *builder) sorted(ctx context.Context, texts []string) ([]string, error) {
	var ordered []string
	err := b.guarded(ctx, func(conn *pgconn.PgConn) error {
		sql := fmt.Sprintf("SELECT pg_catalog.min(v) FROM pg_catalog.unnest($1::pg_catalog.text[]) v GROUP BY %s ORDER BY %[1]s", b.typ.typed("v"))
		read := conn.ExecParams(ctx, sql, [][]byte{[]byte(textform.ArrayOf(texts))}, nil, nil, nil).Read()
		for _, row := range read.Rows {
			ordered = append(ordered, string(row[0]))
		}
		return read.Err
	})
	if b.refused(ctx, err) {
		return texts, nil
	}
	return ordered, err
}

// parse puts a value that is not in the pool after those that are.
func (f *foreign) parse(text string) (point, bool) {
	return point{key: key{f.positions[text], text}, text: text}, !f.refused[text]
}

func (*foreign) binary() bool { return false }

// after returns the place in the pool of the first value above a key.
func (f *foreign) after(k key) int {
	return sort.Search(len(f.pool), func(i int) bool { return f.pool[i].key.compare(k) > 0 })
}

func (f *foreign) before(k key) int {
	return sort.Search(len(f.pool), func(i int) bool { return f.pool[i].key.compare(k) >= 0 })
}

func (f *foreign) span(from, to int) space {
	return space{f.pool[from:max(from, to)], int64(max(to-from, 0))}
}

func (f *foreign) between(bounds []point, _ demand) []space {
	spaces := make([]space, len(bounds)-1)
	for i := range spaces {
		spaces[i] = f.span(f.after(bounds[i].key), f.before(bounds[i+1].key))
	}
	return spaces
}

func (f *foreign) beyond(edge point, n int64, above bool) space {
	if above {
		from := f.after(edge.key)
		return f.span(from, int(min(int64(from)+n, int64(len(f.pool)))))
	}
	to := f.before(edge.key)
	return f.span(int(max(int64(to)-n, 0)), to)
}

func (f *foreign) defaults(int64) []string { return textsOf(thin(f.pool, 2)) }

// maxGuessedParts bounds the dimensions of a guessed vector.
const maxGuessedParts = 16_000

// guesses returns values of which most types accept one. The first that the server takes is varied.
func (t *columnType) guesses() []string {
	guesses := []string{"(0.001,0.001)", "((0.001,0.001),(1.001,1.001))", "((0.001,0.001),(1.001,0.001),(1.001,1.001))", "<(0.001,0.001),1>", "{1,1,0}"}
	for _, more := range []struct{ tag, values string }{{"", ""}, {" Z", " 0"}, {" M", " 0"}, {" ZM", " 0 0"}} {
		at := func(x, y string) string { return x + " " + y + more.values }
		corner := at("0.00001", "0.00001")
		line := "(" + corner + "," + at("0.00101", "0.00001") + "," + at("0.00101", "0.00101")
		ring := "(" + line + "," + corner + "))"
		for _, shape := range [][2]string{
			{"POINT", "(" + corner + ")"}, {"LINESTRING", line + ")"}, {"POLYGON", ring}, {"MULTIPOINT", "(" + corner + ")"},
			{"MULTILINESTRING", "(" + line + "))"}, {"MULTIPOLYGON", "(" + ring + ")"}, {"GEOMETRYCOLLECTION", "(POINT" + more.tag + "(" + corner + "))"},
		} {
			guesses = append(guesses, shape[0]+more.tag+shape[1])
		}
	}
	parts := int(min(max(t.modifier, 1), maxGuessedParts))
	guesses = append(guesses, "[0.001"+strings.Repeat(",0.001", parts-1)+"]", "aaaaaa=>1", "aaaaaa", "08:00:2b:01:02:03", "10/100000", "(1,1)", "1",
		strings.Repeat("0", parts), "9780000000002", "9790000000001", "9770000000003", "000000000000", "1:1:", "<a>1</a>", "$.a", "{}", "empty",
		"pg_class", "now()", "now", "int4", "+(int4,int4)", "||/", "pg_catalog", "pg_monitor", "simple", `"C"`, "=r/pg_monitor")
	for commas := 0; commas < 100 && t.kind == catalog.CompositeType; commas++ {
		guesses = append([]string{"(1" + strings.Repeat(",", commas) + ")"}, append(guesses, "("+strings.Repeat(",", commas)+")")...)
	}
	if t.kind == catalog.ArrayType && t.inner != nil {
		for _, guess := range t.inner.guesses() {
			guesses = append([]string{textform.ArrayOf([]string{guess})}, guesses...)
		}
	}
	return guesses
}

func newRandom(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }
