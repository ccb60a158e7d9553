package redact

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/record/literals"
	"github.com/pgrepro/pgrepro/internal/record/workload"
	"github.com/pgrepro/pgrepro/internal/text/safetext"
)

// handling says why the value of a field may leave.
type handling int

const (
	// measure is a count, size, time, flag or ID, of the kinds that the summary names.
	measure handling = iota + 1
	// definition is part of the schema, which a reviewer reads in catalog.json.
	definition
	// statement is what a reviewer reads in queries/*.sql.
	statement
	// statistic is replaced, or else listed under its column.
	statistic
	// listed is printed in the summary, value by value.
	listed
	// planText has its constants listed, but for those that the statement shows.
	planText
	// parts is a record, or a list of them, whose own fields say how they are handled.
	parts
)

// fieldsByHandling names every field of the bundle's format. One that is missing here stops the export.
var fieldsByHandling = map[handling]string{
	parts: `Workload.Queries Workload.Catalog Query.Params Query.Session Query.Parts Query.Waits Query.Averages Wait.Blockers Param.Position Position.Column
		Snapshot.Database Snapshot.Extensions Snapshot.Types Snapshot.Objects Snapshot.Tables Snapshot.Roles
		Table.Columns Table.Constraints Table.Indexes Table.Extended Table.Policies Table.Size Column.Stats Column.InheritedStats
		Index.Keys Index.Size IndexKey.Stats Stats.Slots ExtendedStats.Data ExtendedData.Expressions`,
	measure: `Query.ID Query.Fingerprint Query.Family Query.Calls Query.Total Query.Worst Query.Writes Query.CapturedAt Query.Source
		Query.Generic Query.StoppedAfter Part.Whole Query.SnapshotID Wait.Type Wait.Event Wait.Samples Blocker.PID Blocker.State Blocker.TransactionAge
		Averages.Time Averages.Rows Averages.Blocks Param.Null Param.Unknown Param.StandIn Param.Literal
		Position.Frequency Position.Tie Position.Quantile Snapshot.TakenAt Snapshot.ServerVersion
		Table.ToastPages Table.LiveRows Table.DeadRows Table.TakenAt Size.Pages Size.RelPages Size.RelTuples Size.RelAllVisible
		Stats.NullShare Stats.Width Stats.Distinct Slot.Kind Slot.Numbers ExtendedData.Inherited ExtendedData.Distinct ExtendedData.Dependencies`,
	definition: `Param.Type ColumnRef.Schema ColumnRef.Table ColumnRef.Column Session.Database Snapshot.Gaps
		Database.Name Database.Encoding Database.Collate Database.CType Database.LocaleProvider Database.Locale
		Extension.Name Extension.Schema Extension.Version Role.Name Role.BypassRLS Role.MemberOf
		Type.Name Type.Kind Type.Inner Type.Modifier Type.NotNull Type.Checks Type.Labels Type.LabelOIDs
		Object.Kind Object.Name Object.Arguments Object.Owner Object.DDL Object.NeedsTables
		Table.Name Table.Kind Table.Owner Table.Unlogged Table.Options Table.Parents Table.PartitionKey Table.PartitionBound
		Table.PartitionCheck Table.Definition Table.RowSecurity Table.ForceRowSecurity
		Column.Name Column.Number Column.Type Column.Modifier Column.TypeSQL Column.Collation Column.NotNull Column.Default
		Column.Generated Column.Virtual Column.Identity Column.Storage
		Constraint.Name Constraint.Kind Constraint.Definition Constraint.Columns Constraint.NotValid Constraint.Inherited
		Constraint.Expression Constraint.Index Constraint.Operators Constraint.References Constraint.ReferencedColumns
		Index.Name Index.Definition Index.Method Index.Unique Index.NullsEqual Index.Predicate Index.Parent Index.Options
		IndexKey.Column IndexKey.Expression IndexKey.Descending
		Policy.Name Policy.Command Policy.Restrictive Policy.Roles Policy.Using Policy.WithCheck
		Slot.Operator Slot.Collation Slot.ValueType ExtendedStats.Name ExtendedStats.Definition ExtendedStats.Columns`,
	statement: `Query.SQL`,
	statistic: `Slot.Values ExtendedData.CommonValues`,
	listed: `Workload.Notes Query.Name Query.Reason Query.Caveats Param.Value Blocker.Application
		Session.User Session.Role Session.Application Session.Settings Snapshot.Settings`,
	planText: `Query.Plan Part.Plan`,
}

var handlingOf = func() map[string]handling {
	all := map[string]handling{}
	for how, fields := range fieldsByHandling {
		for field := range strings.FieldsSeq(fields) {
			all[field] = how
		}
	}
	return all
}()

// door is the last step before a workload leaves. It lists the values that a reviewer would not see otherwise.
type door struct {
	query *workload.Query
	lines []string
	err   error
}

// dropSecrets takes out what may leave at no level. Stores of older versions can hold it.
func dropSecrets(w *workload.Workload, summary *Summary) {
	drop := func(settings map[string]string) {
		for name, value := range settings {
			if safetext.SecretSetting(name, value) {
				delete(settings, name)
				summary.warn("the setting %s is left out, since it may be a secret", name)
			}
		}
	}
	drop(w.Catalog.Settings)
	literals.MaskPasswords(nil, w.Catalog)
	for _, q := range w.Queries {
		drop(q.Session.Settings)
		literals.MaskPasswords(q, nil)
	}
}

// passDoor returns the lines for the summary.
func passDoor(w *workload.Workload) ([]string, error) {
	var d door
	d.visit(reflect.ValueOf(w))
	return d.lines, d.err
}

func (d *door) visit(value reflect.Value) {
	switch value.Kind() {
	case reflect.Pointer:
		if q, ok := value.Interface().(*workload.Query); ok {
			d.query = q
			defer func() { d.query = nil }()
		}
		if !value.IsNil() {
			d.visit(value.Elem())
		}
	case reflect.Slice:
		for i := range value.Len() {
			d.visit(value.Index(i))
		}
	case reflect.Struct:
		if param, ok := value.Interface().(workload.Param); ok && param.StandIn {
			return
		}
		if object, ok := value.Interface().(catalog.Object); ok && object.Kind == catalog.FunctionObject {
			d.list("in the function "+object.Name.String(), stringsInSource(object.DDL)...)
		}
		for field, inner := range value.Fields() {
			d.field(value.Type().Name()+"."+field.Name, inner)
		}
	default:
		d.err = fmt.Errorf("a %s is not a record", value.Type())
	}
}

func (d *door) field(name string, value reflect.Value) {
	label := strings.ToLower(strings.TrimPrefix(name, "Query."))
	switch handlingOf[name] {
	case measure, definition, statement, statistic:
	case parts:
		d.visit(value)
	case listed:
		switch texts := value.Interface().(type) {
		case string:
			d.list(label, texts)
		case []string:
			d.list(label, texts...)
		case map[string]string:
			for _, key := range slices.Sorted(maps.Keys(texts)) {
				// The server's core settings steer the planner, and say nothing of the data.
				if d.query != nil || strings.Contains(key, ".") || key == "search_path" {
					d.list("setting "+key, texts[key])
				}
			}
		default:
			d.err = fmt.Errorf("the field %s cannot be listed", name)
		}
	case planText:
		d.list("in the plan", unwrittenConstants(d.query.SQL, value.Bytes())...)
	default:
		d.err = fmt.Errorf("nothing says whether the field %s may leave", name)
	}
}

func (d *door) list(label string, values ...string) {
	if values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return value == "" }); len(values) == 0 {
		return
	}
	if d.query != nil {
		label = d.query.ID + " " + label
	}
	d.lines = append(d.lines, label+": "+strings.Join(values, " | "))
}

// unwrittenConstants returns a plan's constants that its statement lacks. They come from
// parameters, from the schema, or from functions that the planner has called.
func unwrittenConstants(sql string, plan []byte) (found []string) {
	seen := map[string]bool{}
	_, _ = literals.Rewrite(sql, func(token literals.Token) string { // what does not scan shows nothing
		seen[token.Value()] = true
		return ""
	})
	literals.EachString(plan, func(text string) string {
		note := func(token literals.Token) string {
			if value := token.Value(); !seen[value] && literals.ParamOf(value) == 0 && len(value) > 1 {
				seen[value], found = true, append(found, token.Text)
			}
			return ""
		}
		if strings.ContainsAny(text, "'0123456789") {
			if _, err := literals.Rewrite(text, note); err != nil {
				note(literals.Token{Text: text})
			}
		}
		return text
	})
	return found
}

// stringsInSource returns the string constants of a function, those in its quoted body too.
func stringsInSource(ddl string) (found []string) {
	_, _ = literals.Rewrite(ddl, func(token literals.Token) string { // what does not scan is in catalog.json all the same
		if strings.HasPrefix(token.Text, "$") && len(token.Value()) < len(token.Text) {
			found = append(found, stringsInSource(token.Value())...)
		} else if strings.HasSuffix(token.Text, "'") && !slices.Contains(found, token.Text) {
			found = append(found, token.Text)
		}
		return ""
	})
	return found
}
