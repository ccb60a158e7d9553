package witness

import (
	"math/rand/v2"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
)

// Column describes the column for which values are wanted.
type Column struct {
	Type string // as in pg_type: int4, _text, tstzrange
	// Samples are values that it has, in text form. The more there are, the more the proposals differ.
	Samples   []string
	MaxLength int // in characters; 0 for no limit
	Snapshot  *catalog.Snapshot
	Compute   Compute
	Seed      uint64
}

// draw is one try at a value.
type draw struct {
	*rand.Rand
	// serial is 0 at first. After a try gave a value seen before, it is a number that no other try has.
	serial    int
	maxLength int
}

// edit changes an operand's value.
type edit func(value string, d *draw) string

// edits holds ways to make an operand pass a test, and ways to make it fail.
type edits struct{ pass, fail []edit }

// subject is a test with its constants worked out.
type subject struct {
	kind      kind
	operator  string
	constants []string
	operand   *pg.Node
	compute   Compute
}

// families lists the operator families. Each returns no edits for a test that is not its own.
var families = []func(subject) edits{
	compareEdits, likeEdits, regexEdits, trigramEdits, searchEdits, jsonEdits, arrayEdits, rangeEdits, inetEdits,
}

// kind is as much of a type as it takes to tell operators of the same name apart.
type kind uint8

const (
	scalarKind kind = iota
	textKind
	jsonKind
	arrayKind
	rangeKind
	inetKind
	vectorKind
	// documentKind is text on its way into to_tsvector.
	documentKind
)

func kindOf(typeName string) kind {
	switch typeName = strings.TrimSuffix(typeName, "()"); {
	case strings.HasPrefix(typeName, "_") || strings.HasSuffix(typeName, "[]"):
		return arrayKind
	case strings.HasSuffix(typeName, "range"):
		return rangeKind
	}
	return map[string]kind{
		"text": textKind, "varchar": textKind, "bpchar": textKind, "citext": textKind, "name": textKind,
		"json": jsonKind, "jsonb": jsonKind, "inet": inetKind, "cidr": inetKind, "tsvector": vectorKind,
	}[typeName]
}

type proposer struct {
	*Expression
	Column
	random *rand.Rand
}

// Propose returns about pass distinct values that are meant to pass the expression, and fail that are meant not to.
func (e *Expression) Propose(column Column, pass, fail int) []string {
	p := &proposer{e, column, rand.New(rand.NewPCG(column.Seed, 0))}
	if len(p.Samples) == 0 {
		p.Samples = []string{""}
	}
	root := inline(e.root, column.Snapshot)
	return slices.Concat(p.values(root, true, p.Samples, pass), p.values(root, false, p.Samples, fail))
}

// values changes the samples into about n values for which the node is likely to be as wanted.
func (p *proposer) values(node *pg.Node, want bool, samples []string, n int) (values []string) {
	if n <= 0 {
		return nil
	}
	parts := logicalParts(node)
	if parts == nil {
		if t, ok := testOf(node); ok {
			return p.apply(t, want, samples, n)
		}
		return nil
	}
	operator := node.GetBoolExpr().GetBoolop()
	denial := []pg.BoolTestType{pg.BoolTestType_IS_FALSE, pg.BoolTestType_IS_NOT_TRUE}
	if operator == pg.BoolExprType_NOT_EXPR || slices.Contains(denial, node.GetBooleanTest().GetBooltesttype()) {
		want = !want
	}
	if every := operator == pg.BoolExprType_AND_EXPR && want || operator == pg.BoolExprType_OR_EXPR && !want; !every {
		for _, part := range parts {
			values = append(values, p.values(part, want, samples, n/len(parts)+1)...)
		}
		return values
	}
	// Each part works on the results of the one before. A later part may undo an earlier one, so those are offered too.
	for _, part := range parts {
		if changed := p.values(part, want, samples, n); len(changed) > 0 {
			samples, values = changed, append(values, changed...)
		}
	}
	return values
}

func (p *proposer) apply(t test, want bool, samples []string, n int) (values []string) {
	view := p.lensOf(t.operand)
	if t.member {
		view = view.then(memberLens())
	}
	s := subject{view.kind, t.operator, t.constants(p.Compute), t.operand, p.Compute}
	var ways []edit
	for _, family := range families {
		if len(s.constants) == 0 && t.operator != nullTest {
			break
		}
		if found := family(s); want != t.negated {
			ways = append(ways, found.pass...)
		} else {
			ways = append(ways, found.fail...)
		}
	}
	if len(ways) == 0 {
		return nil
	}
	n = max(n, len(ways))
	seen := make(map[string]bool, n)
	d := &draw{Rand: p.random, maxLength: p.MaxLength}
	serial, repeats := 0, 0
	for i := 0; len(values) < n && i < 2*n && repeats < maxRepeats+len(ways); i++ {
		sample, way := samples[i*max(len(samples)/n, 1)%len(samples)], ways[i%len(ways)]
		d.serial = 0
		value := view.set(sample, way(view.get(sample), d), d)
		if seen[value] {
			serial++
			d.serial = serial
			value = view.set(sample, way(view.get(sample), d), d)
		}
		if seen[value] {
			value = distinguish(kindOf(p.Type), value, d)
		}
		if repeats++; !seen[value] {
			seen[value], values, repeats = true, append(values, value), 0
		}
	}
	return values
}

// maxRepeats is how many values in a row may be old ones before a test is taken to have no more.
const maxRepeats = 50

// distinguish adds something to a container that a test is unlikely to look at.
func distinguish(k kind, value string, d *draw) string {
	switch k {
	case jsonKind:
		return setPath(value, []string{"n"}, tag(d.serial, digits))
	case arrayKind:
		return withElements(value, []string{tag(d.serial, digits)})
	case vectorKind:
		return value + " n" + tag(d.serial, digits)
	}
	return value
}

const (
	digits  = "0123456789"
	letters = "abcdefghijklmnopqrstuvwxyz"
)

// tag writes a number in an alphabet. Zero is empty.
func tag(n int, alphabet string) (text string) {
	for ; n > 0; n /= len(alphabet) {
		text = alphabet[n%len(alphabet):][:1] + text
	}
	return text
}

// scramble shifts letters and digits, which keeps a text's shape and spoils any match.
func scramble(value string, d *draw) string {
	return strings.Map(func(r rune) rune {
		for _, first := range [...]rune{'a', 'A'} {
			if r >= first && r < first+26 {
				return first + (r-first+1+d.Int32N(25))%26
			}
		}
		if r >= '0' && r <= '9' {
			return '0' + (r-'0'+1+d.Int32N(9))%10
		}
		return r
	}, value)
}

// fixed is the edit that always gives one value.
func fixed(text string) edit { return func(string, *draw) string { return text } }
