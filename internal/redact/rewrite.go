package redact

import (
	"cmp"
	"crypto/rand"
	"errors"
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/sql/scalar"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
	"github.com/pgrepro/pgrepro/internal/sql/textform"
)

// rewriteQuery puts the redacted text into the captured query. It returns false if that must be left out.
func (r *redactor) rewriteQuery(q *query) bool {
	q.Reason = r.withoutValues(q.Reason)
	for i, caveat := range q.Caveats {
		q.Caveats[i] = r.withoutValues(caveat)
	}
	if r.level == All && r.leaveOut(q.Query, r.parameterise(q)) {
		return false
	}
	if q.plan != nil {
		q.Plan = q.plan.JSON()
	}
	return true
}

var (
	serverMessage = regexp.MustCompile(`(?s)(?:ERROR|FATAL): .*?(\(SQLSTATE \w+\)|$)`)
	quotedText    = regexp.MustCompile(`"[^"]*"`)
)

// withoutValues cuts from a remark what a server said, and what is quoted but is no name: either may be a row's value.
func (r *redactor) withoutValues(remark string) string {
	remark = serverMessage.ReplaceAllString(remark, "an error $1")
	for _, span := range quotedText.FindAllStringIndex(remark, -1) {
		name := remark[span[0]+1 : span[1]-1]
		if !slices.ContainsFunc(r.catalog.Tables, func(t *catalog.Table) bool { return t.Name.Name == name || t.Column(name) != nil }) {
			// A value may hold quotes itself.
			return remark[:span[0]] + `"...` + remark[strings.LastIndex(remark, `"`):]
		}
	}
	return remark
}

// parameterise replaces a query's constants by parameters, in the SQL and in the plan.
func (r *redactor) parameterise(q *query) error {
	if q.tree == nil {
		return errors.New("it cannot be parsed, so its constants cannot be taken out")
	}
	r.rewriteBound(q)
	for _, s := range q.secrets {
		if s.value != nil && s.value.public() {
			continue
		}
		if s.number = s.bound; s.bound == 0 {
			q.Params = append(q.Params, workload.Param{})
			s.number = len(q.Params)
		}
		q.Params[s.number-1] = r.paramOf(s, q.Params[s.number-1].Type)
	}
	if q.plan != nil {
		for _, site := range q.plan.Sites {
			site.Text = rewriteSite(site.Text, cmp.Or(q.sites[site], &clause{}))
		}
	}
	q.Session.Application = ""
	for _, wait := range q.Waits {
		for i := range wait.Blockers {
			wait.Blockers[i].Application = ""
		}
	}
	for name, v := range q.settings {
		if q.Session.Settings == nil {
			q.Session.Settings = map[string]string{}
		}
		q.Session.Settings[name] = v.String()
	}
	return rewriteSQL(q)
}

// rewriteBound makes room for every parameter that the SQL has, and blanks those that it no longer has.
func (r *redactor) rewriteBound(q *query) {
	used := map[int]bool{}
	for _, u := range q.sql.all() {
		for used[u.Param] = true; len(q.Params) < u.Param; {
			q.Params = append(q.Params, workload.Param{Unknown: true})
		}
	}
	for i, param := range q.Params {
		if !used[i+1] {
			q.Params[i] = workload.Param{Type: cmp.Or(param.Type, "text"), Null: true}
		}
	}
}

func (r *redactor) paramOf(s *secret, boundType string) workload.Param {
	param := workload.Param{Type: boundType, Literal: s.bound == 0, Unknown: true}
	if s.bound == 0 && len(s.written) > 0 && s.written[0].IsBare() {
		param.Type = sqltext.TypeSQL(s.written[0].Type)
	}
	if s.value == nil {
		return param
	}
	standIn := s.value.String()
	if s.bound > 0 && !s.best.typ.kind.IsWhole() && s.written[0].typ != nil && s.written[0].typ.kind.IsWhole() {
		param.Type = s.best.typ.sql // the stand-in may have a fraction
	}
	for _, u := range append([]*use{s.best}, s.planned...) {
		if u.plain && param.Position == nil {
			param.Position = r.positionOf(u.field, s.best.typ, standIn)
		}
	}
	if param.Position == nil {
		param.Value, param.StandIn, param.Unknown = standIn, true, false
	}
	return param
}

// positionOf finds a stand-in in its column's redacted statistics, or returns nil.
func (r *redactor) positionOf(f field, t *valueType, standIn string) *workload.Position {
	column := r.typeOf(f.column)
	if t.family != column.family || line(t.kind) != line(column.kind) || t.kind.IsWhole() && !column.kind.IsWhole() {
		return nil
	}
	stats := cmp.Or(f.column.Stats, f.column.InheritedStats)
	position := &workload.Position{Column: workload.ColumnRef{Schema: f.table.Name.Schema, Table: f.table.Name.Name, Column: f.column.Name}}
	same := func(held string) bool { return identityOf(column, held) == identityOf(t, standIn) }
	common, bounds := stats.Slot(catalog.CommonValues), stats.Slot(catalog.Histogram).Values
	if i := slices.IndexFunc(common.Values, same); i >= 0 && common.Numbers[i] > 0 {
		position.Frequency = common.Numbers[i]
		for _, frequency := range common.Numbers[:i] {
			if frequency == position.Frequency {
				position.Tie++
			}
		}
		return position
	}
	if i := slices.IndexFunc(bounds, same); i >= 0 && column.kind == scalar.None {
		standIn = bounds[i] // with its padding
	}
	var found bool
	if position.Quantile, found = column.kind.Histogram(bounds).Locate(t.kind, standIn); !found {
		return nil
	}
	return position
}

// shown returns what a plan prints for a use.
func (u *use) shown() string {
	if u.secret == nil || u.secret.number == 0 {
		return u.text
	}
	return literals.Placeholder(u.secret.number)
}

// rewriteSite keeps only the literals that the clause knows to be public. Whatever it does not know becomes NULL.
func rewriteSite(text string, c *clause) string {
	byStart := map[int]*literals.Constant{}
	for _, constant := range c.Constants {
		byStart[constant.Start] = constant
	}
	rewritten, _ := literals.Rewrite(text, func(token literals.Token) string { // text that cannot be scanned is dropped
		constant := cmp.Or(byStart[token.Start], byStart[token.Start-1]) // a sign is a token of its own
		switch {
		case literals.ParamOf(token.Text) > 0 || token.Text == "$0":
			return token.Text
		case constant == nil:
			return "NULL"
		}
		uses := c.uses[constant]
		if !slices.ContainsFunc(uses, func(u *use) bool { return u.secret != nil && u.secret.number > 0 }) {
			return token.Text
		}
		shown := make([]string, len(uses))
		for i, u := range uses {
			shown[i] = u.shown()
		}
		switch {
		case uses[0].isElement:
			return catalog.Literal(textform.ArrayItems(constant.Text).Join(shown))
		case constant.IsBare():
			return catalog.Literal(shown[0]) + "::" + sqltext.TypeSQL(literals.ConstantOf(constant.Node).Type)
		}
		return catalog.Literal(shown[0])
	})
	return rewritten
}

// rewriteSQL prints the statement from its tree, which has no comments, with a parameter for each secret.
func rewriteSQL(q *query) error {
	// The tree gets strings, which every place of a literal accepts.
	marker := rand.Text()
	allowed := map[string]bool{}
	for _, u := range q.sql.all() {
		if u.Param == 0 && u.secret != nil && u.secret.number > 0 {
			u.Node.Node = pg.MakeAConstStrNode(marker+literals.Placeholder(u.secret.number), 0).GetNode()
		} else {
			allowed[u.text], allowed[strings.TrimPrefix(u.text, "-")] = true, true
		}
	}
	printed, err := sqltext.Deparse(q.tree.GetStmts()...)
	if err != nil {
		return errors.New("it cannot be printed again without its constants")
	}
	leaks := false
	q.SQL, err = literals.Rewrite(printed, func(token literals.Token) string {
		if placeholder, ok := strings.CutPrefix(token.Value(), marker); ok {
			return placeholder
		}
		leaks = leaks || token.IsString() && !allowed[token.Value()]
		return token.Text
	})
	if leaks || err != nil {
		return errors.New("it holds a string where no parameter can stand")
	}
	return nil
}
