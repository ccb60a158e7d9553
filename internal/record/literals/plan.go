package literals

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/plan"
)

// nameKeys are the fields of a plan that hold a name or a fixed word.
// Every other string, of a known field or not, is taken for an expression.
var nameKeys = strings.Split("Node Type,Parent Relationship,Subplan Name,Operation,Command,Join Type,Strategy,"+
	"Partial Mode,Schema,Relation Name,Relation,Alias,Index Name,Scan Direction,CTE Name,Function Name,Tuplestore Name,"+
	"Table Function Name,Custom Plan Provider,Sort Method,Sort Methods Used,Sort Space Type,Cache Mode,Storage,"+
	"Sampling Method,Conflict Resolution,Conflict Arbiter Indexes,Trigger Name,Constraint Name,Format,Settings", ",")

// echoKeys are the fields in which auto_explain repeats the statement.
var echoKeys = []string{"Query Text", "Query Parameters"}

// Site is one expression in a plan.
type Site struct {
	Key string
	// Text may be changed, and Plan.JSON then prints the new one.
	Text string
	Node *plan.Node // nil outside the operators
}

// IsCondition reports whether the expression filters rows.
func (s *Site) IsCondition() bool {
	return strings.HasSuffix(s.Key, "Filter") || strings.HasSuffix(s.Key, " Cond") || s.Key == "Run Condition"
}

// Plan is a plan whose expressions can be rewritten, with all else left as it is.
type Plan struct {
	Root  *plan.Node
	Sites []*Site

	pieces  []string // the JSON around the sites
	tables  []*catalog.Table
	byAlias map[string]*catalog.Table
	scanned map[*plan.Node]*catalog.Table
}

// ReadPlan reads a plan in JSON. It leaves out auto_explain's copy of the statement.
func ReadPlan(raw json.RawMessage, snapshot *catalog.Snapshot) (*Plan, error) {
	parsed, err := plan.Parse(raw)
	if err != nil {
		return nil, err
	}
	p := &Plan{Root: parsed.Root, byAlias: map[string]*catalog.Table{}, scanned: map[*plan.Node]*catalog.Table{}}
	byName := map[catalog.Name]*catalog.Table{}
	for _, table := range slices.Backward(snapshot.Tables) {
		// Without VERBOSE a plan names no schema.
		byName[table.Name], byName[catalog.Name{Name: table.Name.Name}] = table, table
	}
	p.findTables(p.Root, nil, byName)
	r := &planReader{Plan: p, in: json.NewDecoder(bytes.NewReader(raw))}
	r.in.UseNumber()
	p.Root.Walk(func(node *plan.Node) { r.pending = append(r.pending, node) })
	if err := r.value("", nil, false); err != nil {
		return nil, fmt.Errorf("reading the plan: %w", err)
	}
	p.pieces = append(p.pieces, r.piece.String())
	return p, nil
}

func (p *Plan) findTables(node *plan.Node, heap *catalog.Table, byName map[catalog.Name]*catalog.Table) {
	table := byName[catalog.Name{Schema: node.Schema, Name: node.Relation}]
	if table != nil {
		p.byAlias[node.Alias], p.tables = table, append(p.tables, table)
	} else if strings.HasPrefix(node.Type, "Bitmap") {
		table = heap
	}
	p.scanned[node] = table
	for _, child := range node.Children {
		p.findTables(child, table, byName)
	}
}

// Tables returns the tables that the plan reads or writes.
func (p *Plan) Tables() []*catalog.Table { return p.tables }

// Scanned returns the table that an operator scans, or nil.
func (p *Plan) Scanned(node *plan.Node) *catalog.Table { return p.scanned[node] }

// Resolve returns the table of a column that an operator mentions, or nil.
// A subquery's or an Append's column is taken for the first table's that has its name.
func (p *Plan) Resolve(ref Ref, node *plan.Node) *catalog.Table {
	candidates := []*catalog.Table{p.scanned[node]}
	if table := p.byAlias[ref.Alias]; table != nil && ref.Alias != "" {
		candidates = []*catalog.Table{table}
	} else if ref.Alias != "" {
		candidates = []*catalog.Table{p.byAlias[ref.Alias+"_1"]}
	}
	return firstWith(ref.Name, candidates, p.tables)
}

// JSON prints the plan with its sites' present text.
func (p *Plan) JSON() json.RawMessage {
	var out bytes.Buffer
	for i, site := range p.Sites {
		out.WriteString(p.pieces[i] + QuoteJSON(site.Text))
	}
	return append(out.Bytes(), p.pieces[len(p.Sites)]...)
}

// QuoteJSON prints a JSON string, and leaves <, > and & readable.
func QuoteJSON(text string) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // a string always encodes
	return strings.TrimSuffix(out.String(), "\n")
}

type planReader struct {
	*Plan
	in      *json.Decoder
	piece   strings.Builder
	pending []*plan.Node // the operators not yet met, in the order of the text
}

func (r *planReader) value(key string, node *plan.Node, isName bool) error {
	token, err := r.in.Token()
	if err != nil {
		return err
	}
	isName = isName || slices.Contains(nameKeys, key)
	switch token := token.(type) {
	case json.Delim:
		if token == '{' && (key == "Plan" || key == "Plans") && len(r.pending) > 0 {
			node, r.pending = r.pending[0], r.pending[1:]
		}
		return r.members(token, key, node, isName)
	case string:
		if isName {
			r.piece.WriteString(QuoteJSON(token))
			break
		}
		r.pieces, r.Sites = append(r.pieces, r.piece.String()), append(r.Sites, &Site{Key: key, Text: token, Node: node})
		r.piece.Reset()
	case nil:
		r.piece.WriteString("null")
	default:
		fmt.Fprint(&r.piece, token)
	}
	return nil
}

func (r *planReader) members(open json.Delim, key string, node *plan.Node, isName bool) error {
	r.piece.WriteString(open.String())
	for separator := ""; r.in.More(); {
		label := ""
		if open == '{' {
			token, err := r.in.Token()
			if err != nil {
				return err
			}
			key = fmt.Sprint(token)
			label = QuoteJSON(key) + ":"
		}
		if slices.Contains(echoKeys, key) {
			if err := r.in.Decode(new(json.RawMessage)); err != nil {
				return err
			}
			continue
		}
		r.piece.WriteString(separator + label)
		if err := r.value(key, node, isName); err != nil {
			return err
		}
		separator = ","
	}
	closing, err := r.in.Token()
	fmt.Fprint(&r.piece, closing)
	return err
}
