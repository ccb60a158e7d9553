package searchtest

import (
	"encoding/binary"
	"math"
	"strconv"
	"testing"

	"github.com/pgrepro/pgrepro/internal/record/catalog"
	"github.com/pgrepro/pgrepro/synth/internal/model/column"
	"github.com/pgrepro/pgrepro/synth/internal/model/dataset"
	"github.com/pgrepro/pgrepro/synth/internal/model/table"
	"github.com/pgrepro/pgrepro/synth/internal/model/view"
	"github.com/pgrepro/pgrepro/synth/internal/search/livecount"
)

// Scene is a problem at the point where the parent has its known rows, and the child is modelled but not placed.
type Scene struct {
	*livecount.State
	tables map[*catalog.Table]*table.Table
}

// Scene models the tables, and compiles the constraints against the child.
func (p *Problem) Scene(t *testing.T, constraints []*view.Constraint) *Scene {
	t.Helper()
	oracle, tables := column.NewOracle(nil, p.Catalog), map[*catalog.Table]*table.Table{}
	for _, def := range p.Catalog.Tables {
		made := &table.Table{Def: def, Rows: len(p.Known[def]), Fields: map[string]table.Field{}}
		tables[def] = made
		for i, c := range def.Columns {
			dim, order := &table.Dim{Table: made, Column: c, Unique: c.Name == "id"}, table.Order{Seed: uint64(i + 1)}
			made.Dims, made.Fields[c.Name] = append(made.Dims, dim), table.Field{Dim: dim}
			if c.Name == "parent_id" {
				dim.Ref, made.Fields[c.Name] = &table.Reference{Key: &def.Constraints[1], Parents: []*table.Table{tables[p.Parent]}}, table.Field{Dim: dim, Parent: "id"}
				dim.SetParents(order)
				dim.Ban(0)
				for row := range children {
					dim.Counts[1+row%parents]++
				}
			} else {
				domain, err := oracle.Build(t.Context(), column.Spec{Table: def, Column: c, Rows: int64(made.Rows), Unique: dim.Unique})
				if err != nil {
					t.Fatal(err)
				}
				dim.SetDomain(domain, true, order)
			}
			if dim.NoteUsual(); def == p.Parent {
				placeAsKnown(dim, p.Known[def])
			}
		}
	}
	state := livecount.NewState(t.Context(), oracle, tables, tables[p.Child])
	for _, c := range constraints {
		tally := livecount.NewTally(c)
		tally.AimLow, tally.AimHigh = c.Low, c.High
		if state.Add(tally, []*view.Block{c.Terms[0].Block}); tally.Err != nil {
			t.Fatalf("%s: %v", c, tally.Err)
		}
	}
	state.Seal()
	return &Scene{state, tables}
}

func placeAsKnown(dim *table.Dim, known []Row) {
	dim.Place()
	for code := uint32(1); int(code) < dim.Size() && !dim.Unique; code++ {
		for at, row := range known {
			if string(dim.Domain.AppendText(nil, code)) == strconv.Itoa(int(row[dim.Column.Name])) {
				dim.Codes.Set(int32(at), code)
			}
		}
	}
}

// Place places the child's columns apart from each other.
func (s *Scene) Place() {
	for _, dim := range s.Table.Dims {
		dim.Place()
	}
}

// Rows returns the rows as they would be loaded now.
func (s *Scene) Rows(t *testing.T) Rows {
	rows := Rows{}
	for def, made := range s.tables {
		rows[def] = Read(t, made.Dataset())
	}
	return rows
}

// Read decodes a finished table.
func Read(t *testing.T, data dataset.Table) []Row {
	t.Helper()
	stream, err := data.Append(nil, 0, data.Len())
	if err != nil || !data.Binary() {
		t.Errorf("no binary rows: %v", err)
		return nil
	}
	word := func() float64 {
		value := int32(binary.BigEndian.Uint32(stream))
		stream = stream[4:]
		return float64(value)
	}
	rows := make([]Row, data.Len())
	for i := range rows {
		rows[i], stream = Row{}, stream[2:]
		for _, name := range data.Columns() {
			if rows[i][name] = math.NaN(); word() > 0 {
				rows[i][name] = word()
			}
		}
	}
	return rows
}
