package redact

import (
	"slices"

	"github.com/pgrepro/pgrepro/internal/copy/extstats"
	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/internal/sql/sqltext"
)

func (r *redactor) addExtended(table *catalog.Table, extended *catalog.ExtendedStats) {
	expressions := expressionsOf(extended.Definition)
	for i := range extended.Data {
		data := &extended.Data[i]
		// The blob's dimensions are the columns in the table's order, then the expressions.
		var sources []*source
		var types []*valueType
		for _, column := range table.Columns {
			if slices.Contains(extended.Columns, column.Name) {
				s := r.columnSource(table, column)
				r.addSource(s, nil)
				sources, types = append(sources, s), append(types, r.typeOf(column))
			}
		}
		for j, stats := range data.Expressions {
			text := extended.Name.Name
			if j < len(expressions) {
				text = expressions[j]
			}
			s := r.expressionSource(table, text)
			r.addSource(s, stats)
			typeName := stats.Slot(catalog.CommonValues).ValueType
			if typeName.Name == "" {
				typeName = stats.Slot(catalog.Histogram).ValueType
			}
			sources, types = append(sources, s), append(types, r.types.named(typeName))
		}
		if len(data.CommonValues) > 0 && !r.addCombinations(data, sources, types) {
			data.CommonValues = nil
			r.summary.warn("the common values of the statistics %s are left out, since they cannot be rewritten", extended.Name)
		}
	}
}

func expressionsOf(definition string) (expressions []string) {
	tree, _ := sqltext.Parse(definition) // without it each expression gets a class of its own
	for _, statement := range tree.GetStmts() {
		for _, element := range statement.GetStmt().GetCreateStatsStmt().GetExprs() {
			if expression := element.GetStatsElem().GetExpr(); expression != nil {
				text, _ := sqltext.DeparseExpression(expression)
				expressions = append(expressions, text)
			}
		}
	}
	return expressions
}

// addCombinations adds the values of a list of common combinations. It returns false if any cannot be read.
func (r *redactor) addCombinations(data *catalog.ExtendedData, sources []*source, types []*valueType) bool {
	list, err := extstats.DecodeCommonValues(data.CommonValues)
	if err != nil || len(list.Dimensions) != len(sources) {
		return false
	}
	values := make([][]*value, len(sources))
	for i, dimension := range list.Dimensions {
		if r.stays(types[i]) || sources[i].kept {
			continue
		}
		for _, datum := range dimension.Values {
			text, ok := decodeDatum(types[i], datum)
			if !ok {
				return false
			}
			values[i] = append(values[i], r.valueOf(sources[i], types[i], text, false))
		}
	}
	for i, s := range sources {
		s.combined = values[i]
	}
	r.blobs = append(r.blobs, func() {
		for i, dimension := range list.Dimensions {
			for j, v := range values[i] {
				if !v.public() {
					dimension.Values[j] = encodeDatum(types[i], v.String(), len(dimension.Values[j]))
				}
			}
		}
		data.CommonValues = list.Encode()
	})
	return true
}
